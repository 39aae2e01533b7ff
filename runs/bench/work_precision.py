"""Error against time for lumped, dae and PyClaw's two solvers."""

import importlib.util
import statistics
import tempfile
import warnings
from functools import partial

import numpy as np
from common import HERE, child, median, seconds, table, timed

import relaxpetsc as rp
from relaxpetsc.reference.exact import exact
from relaxpetsc.results.style import drawing, line

X = -1 + 2 * (np.arange(2**21) + 0.5) / 2**21
TARGETS = (1e-3, 1e-4)
PROBLEMS = {
    "smooth, T = 1": rp.Problem(),
    "shock, T = 0.6": rp.Problem(initial="box(x, 0, 0.5) - 1", t_end=0.6),
    "traffic, T = 1": rp.Problem(flux="u*(1 - u)", initial="0.2 + 0.6*box(x, -0.5, 0)"),
    "smooth, T = 0.2": rp.Problem(t_end=0.2),
}
_LONGEST_RUN = 2.5
HAS_PYCLAW = importlib.util.find_spec("clawpack") is not None


def lumped(problem, cells, limiter="auto"):
    solution = rp.solve(problem, cells=cells, scheme="lumped", epsilon=0, limiter=limiter, no_estimate=True)
    return solution, solution.seconds


def dae(problem, cells):
    """With about the least epsilon that the grid resolves."""
    solution = rp.solve(problem, cells=cells, epsilon=0.2 / cells, no_estimate=True)
    return solution, solution.seconds


def pyclaw(kind, problem, cells):
    import claw

    centres, values, taken = claw.solve(kind, problem.flux is not None, problem.profile, problem.t_end, cells)
    return partial(np.interp, xp=centres, fp=values, period=2), taken


def ladder(solver, problem, truth):
    """Rows of cells, error, seconds and overshoot, until the last target is passed or runs get long."""
    rows, (low, high) = [], problem.profile.range
    for cells in (round(41 * 1.37**rung) for rung in range(40)):
        u, first = solver(problem, cells)
        taken = statistics.median(
            [first, *(solver(problem, cells)[1] for _ in range(4 if first < 0.3 else 2))]
        )
        values = u(X)
        rows.append(
            (cells, 2 * np.abs(values - truth).mean(), taken, max(values.max() - high, low - values.min(), 0))
        )
        if rows[-1][1] < TARGETS[-1] / 1.5 or taken > _LONGEST_RUN:
            break
    return np.array(rows)


def at_error(rows, target, column=2):
    """A power law through the five nearest runs, since the error varies with the shock's place."""
    if rows[:, 1].min() > 1.2 * target:
        return None
    near = rows[np.argsort(np.abs(np.log(rows[:, 1] / target)))[:5]]
    by_cells = [np.polyfit(np.log(near[:, 0]), np.log(near[:, index]), 1) for index in (1, column)]
    return float(np.exp(np.polyval(by_cells[1], (np.log(target) - by_cells[0][1]) / by_cells[0][0])))


def run(folder):
    warnings.simplefilter("ignore", rp.RelaxWarning)
    solvers = {"lumped": lumped, "lumped, no limiter": partial(lumped, limiter="none"), "dae": dae}
    if HAS_PYCLAW:
        solvers |= {"PyClaw classic": partial(pyclaw, "classic"), "SharpClaw": partial(pyclaw, "sharp")}
    found, rows = {}, []
    for name, problem in PROBLEMS.items():
        truth = exact(lumped(problem, 8)[0].frames.setup, problem.t_end, X)
        found[name] = {label: ladder(solver, problem, truth) for label, solver in solvers.items()}
        for target in TARGETS:
            times = {label: at_error(runs, target) for label, runs in found[name].items()}
            peers = [time for label, time in times.items() if "Claw" in label and time]
            shown = [
                seconds(t) if t else f"over {seconds(found[name][label][-1, 2])}"
                for label, t in times.items()
            ]
            ratio = f"{min(peers) / times['lumped']:.1f}×" if peers else "-"
            rows.append([name, f"{target:.0e}", *shown, ratio, f"{found[name]['lumped'][:, 3].max():.0e}"])
    _draw(folder / "work_precision.png", found)
    header = ["problem", "L¹", *solvers, "faster PyClaw / lumped", "lumped's overshoot"]
    return (
        table("Time stepping to a given error", header, rows)
        + "\n"
        + _whole_processes(found["smooth, T = 1"])
    )


def _whole_processes(found):
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for target in TARGETS:
            cells = {
                label: round(at_error(found[label], target, 0))
                for label in ("lumped", "PyClaw classic")
                if label in found
            }
            ours = [
                "-m",
                "relaxpetsc",
                "solve",
                "--scheme",
                "lumped",
                "--epsilon",
                0,
                "--cells",
                cells["lumped"],
            ]
            commands = [[*ours, "--frames", 2, "--no-plot", "--no-estimate", "--out", scratch, "--force"]]
            commands += [[HERE / "claw.py", cells["PyClaw classic"]]] if HAS_PYCLAW else []
            times = [seconds(median(partial(timed, partial(child, *command)), 5)) for command in commands]
            rows.append([f"{target:.0e}", *times, *["-"] * (not HAS_PYCLAW)])
    return table("Whole processes, smooth at T = 1", ["L¹", "lumped", "PyClaw classic"], rows)


def _draw(path, found):
    with drawing(path, size=(8.4, 6.6)) as figure:
        panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
        for axes, (name, curves) in zip(panels, found.items(), strict=True):
            for index, (label, runs) in enumerate(curves.items()):
                axes.loglog(runs[:, 2], runs[:, 1], label=label, **line(index, marked=True))
            axes.set(
                title=name,
                xlabel="seconds of time stepping",
                ylabel="$L^1$ error against the entropy solution",
            )
            axes.label_outer()
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
