"""The sampled model: errors, cost, the indicator, and its rivals."""

import importlib.util
import itertools
import warnings
from functools import partial

import numpy as np
from common import median, seconds, table, timed

import relaxpetsc as rp

CELLS, FINE = 1280, 20480
FAMILIES = {
    "Burgers": (
        rp.Problem(initial="b + a*sin(pi*x)"),
        {"a": [0.8, 1.0, 1.2], "b": [0.4, 0.5, 0.6]},
        {"windows": 10},
    ),
    "traffic": (
        rp.Problem(flux="u*(1 - u)", initial="b + a*sin(pi*x)", t_end=1.5),
        {"a": [0.2, 0.25, 0.3], "b": [0.3, 0.35, 0.4]},
        {"windows": 5, "speed": 1.1},
    ),
    "Buckley–Leverett": (
        rp.Problem(flux="u^2 / (u^2 + m*(1 - u)^2)", initial="0.5 + a*sin(pi*x)", t_end=0.5),
        {"a": [0.3, 0.35, 0.4], "m": [0.4, 0.5, 0.6]},
        {"windows": 5},
    ),
}
_STRANGERS = (
    "0.002*sin(2*pi*x)",
    "0.1*sin(2*pi*x)",
    "0.3*cos(pi*x)",
    "0.2*box(x, 0, 0.5)",
    "0.1*sin(9*pi*x)",
)


def drawn(model, count, width=1.0, seed=0):
    """Seeded members from the training box, widened about its centre."""
    random = np.random.default_rng(seed)
    return [
        {
            name: (low + high + width * (high - low) * random.uniform(-1, 1)) / 2
            for name, (low, high) in model.ranges.items()
        }
        for _ in range(count)
    ]


def judged(model, members):
    """Each member's error against dae, whether it was flagged, its mass drift, and dae's solution."""
    found = []
    for member in members:
        try:
            (prediction,) = model.predict_many([member])
            full = rp.solve(prediction.problem, cells=CELLS, speed=model.speed, epsilon=prediction.epsilon)
        except (rp.RunError, rp.InputError):  # beyond the speed, where there is no full model to compare with
            continue
        found.append(
            (rp.compare(prediction, full).l2_of_variation, prediction.flagged, prediction.mass_drift, full)
        )
    return found


def query(model, member):
    """The whole call: the data's projection, the stepping, and the indicator."""
    return timed(lambda: model.predict(**member))


def cheapest_full(model, inside, target):
    """The coarsest lumped grid that is as near to dae at N = 1280, and its whole call's time."""
    for cells in (round(40 * 1.1**rung) for rung in range(50)):
        solve = partial(
            rp.solve, cells=cells, scheme="lumped", speed=model.speed, epsilon=1e-3, no_estimate=True
        )
        if all(rp.compare(solve(full.problem), full).l2_of_variation <= target for *_, full in inside):
            problem = inside[0][-1].problem
            whole = median(
                lambda solve=solve, problem=problem: timed(lambda: solve(problem.at(**problem.parameters))),
                21,
            )
            return cells, whole, median(lambda solve=solve, problem=problem: solve(problem).seconds, 21)
    raise RuntimeError("no lumped grid reached the reduced model's error")


def run(_folder):
    warnings.simplefilter("ignore", rp.RelaxWarning)
    rows, models, insides = [], {}, {}
    for name, (problem, grid, settings) in FAMILIES.items():
        model = models[name] = rp.train(problem, grid, cells=CELLS, tol=1e-3, **settings)
        inside = insides[name] = judged(model, drawn(model, 20))
        centre = drawn(model, 1, width=0)[0]
        strangers = [{**centre, "initial": f"{problem.initial} + {extra}"} for extra in _STRANGERS]
        mixed = inside + judged(
            model, drawn(model, 15, 2.5, seed=2) + drawn(model, 15, 5, seed=3) + strangers
        )
        bad, good = [m[1] for m in mixed if m[0] > 5e-2], [not m[1] for m in mixed if m[0] < 5e-3]
        rows.append(
            [
                name,
                len(model.windows),
                f"{model.mean_modes:.1f}",
                model.points,
                f"{model.held_out_of_variation:.1e}",
            ]
            + [f"{max(m[column] for m in inside):.1e}" for column in (0, 2)]
            + [f"{sum(bad)} of {len(bad)}", f"{sum(good)} of {len(good)}"]
        )
    header = ["family", "windows", "mean modes", "points", "held-out error", "worst of 20", "mass drift"]
    text = table(
        "Sampled models, N = 1280, tol = 1e-3", [*header, "over 5e-2, flagged", "under 5e-3, spared"], rows
    )
    return text + "\n" + _costs(models["Burgers"], insides["Burgers"])


def _costs(model, inside):
    problem, grid, settings = FAMILIES["Burgers"]
    fine, members = rp.train(problem, grid, cells=FINE, tol=1e-3, **settings), drawn(model, 64)
    one, one_fine = np.median([[query(each, member) for each in (model, fine)] for member in members], axis=0)
    batch = median(lambda: timed(lambda: model.predict_many(members)), 9) / len(members)
    solve, fulls = partial(rp.solve, cells=FINE, speed=fine.speed, no_estimate=True), []
    dae = np.median([timed(lambda m=m: fulls.append(solve(problem.at(**m)))) for m in members[:5]])
    fine_error = max(
        rp.compare(fine.predict(**full.problem.parameters), full).l2_of_variation for full in fulls
    )
    worst = max(error for error, *_ in inside)
    cells, whole, stepping = cheapest_full(model, inside, worst)
    rows = [
        [
            "one query at N = 20480 against N = 1280",
            f"{seconds(one_fine)} and {seconds(one)}",
            f"{one_fine / one:.2f}×",
        ],
        [
            f"dae against one query, N = 20480 (worst error of 5: {fine_error:.1e})",
            f"{seconds(dae)} and {seconds(one_fine)}",
            f"{dae / one_fine:.0f}×",
        ],
        [
            f"lumped of equal error (N = {cells}), whole call, against one query",
            f"{seconds(whole)} and {seconds(one)}",
            f"{whole / one:.2f}×",
        ],
        [
            "its stepping alone, against a member of a batch of 64",
            f"{seconds(stepping)} and {seconds(batch)}",
            f"{stepping / batch:.2f}×",
        ],
    ]
    if importlib.util.find_spec("pymor") is None:
        return table("Cost of the Burgers model", ["measure", "found", "ratio"], rows)
    import deim

    training = [dict(zip(grid, point, strict=True)) for point in itertools.product(*grid.values())]
    trials = deim.trials(CELLS, training, members[:20], worst)
    if as_good := [trial for trial in trials if trial[2] <= worst]:
        windows, count, error, taken = min(as_good, key=lambda trial: trial[3])
        rival = f"pyMOR ({windows} window(s) of {count} modes, error {error:.1e}) against one query"
        for name, ours in ((rival, one), ("the same against a member of a batch of 64", batch)):
            rows.append([name, f"{seconds(taken)} and {seconds(ours)}", f"{taken / ours:.0f}×"])
    ladder = [[windows, count, f"{error:.1e}", seconds(taken)] for windows, count, error, taken in trials]
    return (
        table(f"Cost of the Burgers model, whose error is {worst:.1e}", ["measure", "found", "ratio"], rows)
        + "\n"
        + table("pyMOR's POD with DEIM", ["windows", "modes", "worst of 20", "one query"], ladder)
    )
