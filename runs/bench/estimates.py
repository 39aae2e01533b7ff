"""The error estimate against the true error, its cost, and whether --accuracy delivers."""

import warnings

import numpy as np
from common import seconds, table, timed
from system_estimates import KINDS, trial

import relaxpetsc as rp

X = -1 + 2 * (np.arange(2**18) + 0.5) / 2**18
FLUXES = ("c*u^2/2", "c*u*(1 - u)", "c*u^3", "c*u^2/(u^2 + 0.5*(1 - u)^2)", "c*u")
DATA = (
    "b + a*sin(pi*x)",
    "b + a*box(x, -0.5, 0.03)",
    "b + a*exp(-(x/0.1)^2)",
    "b + a*sin(3*pi*x)*(1 + cos(pi*x))/2",
    "b + a*(abs(x) + box(x, 0.4, 0.5))/2",
)
RIVER = {
    "equation": "shallow-water",
    "define": {"bed": "3e-4*(5e4 - x)"},
    "initial": "h=1.4; q=0.86",
    "left": "q=0.86 + 5*sin(t/2e5)^8",
    "right": "outflow",
    "domain": (0, 5e4),
    "t_end": 5e6,
    "parameters": {"manning": 0.035},
}
NAMED = ("equation", "flux", "source", "t_end")
LONG_RUNS = (
    ({}, {"cells": 640, "epsilon": 2.5e-4, "speed": 2}),
    ({}, {"cells": 2560, "scheme": "galerkin", "options": {"ts_type": "euler"}}),
    ({}, {"cells": 40_000, "scheme": "lumped", "epsilon": 0}),
    ({}, {"cells": 40_000, "scheme": "lumped", "epsilon": 1e-5}),
    ({}, {"cells": 60_000, "scheme": "lumped"}),
    ({"flux": "exp(u)", "source": "-u/2", "t_end": 0.3}, {"cells": 10_000, "scheme": "lumped", "epsilon": 0}),
    ({"t_end": 1e-4}, {"cells": 2**22, "scheme": "lumped", "epsilon": 0}),
    ({"source": "2*u^2 + u", "t_end": 0.2}, {"cells": 50_000, "scheme": "transport"}),
    ("sod", {"cells": 40_000}),
    ("cadam", {"cells": 4000}),
    ("yamal", {"cells": 1000}),
    (RIVER, {"probe": [45e3]}),
    (RIVER | {"t_end": 3e5}, {"cells": 2000}),
    ("inflow-burgers", {"scheme": "dae", "cells": 1000}),
)


def drawn(random):
    values = {
        "a": random.uniform(0.2, 0.5),
        "b": random.uniform(0.1, 0.5),
        "c": 10 ** random.uniform(-0.3, 0.5),
    }
    source = "-k*u" if random.random() < 0.2 else None
    problem = rp.Problem(
        flux=random.choice(FLUXES),
        initial=random.choice(DATA),
        source=source,
        t_end=10 ** random.uniform(-1, 0),
    )
    return problem.at(**values, **({"k": random.uniform(0.2, 2)} if source else {}))


def true_error(solution):
    """Against the exact solution where there is one, and else against lumped on a far finer grid."""
    u = solution(X)
    try:
        distance, truth = rp.compare(solution, "exact").l1, u
    except rp.InputError:
        cells = max(12_000, 6 * solution.cells)
        truth = rp.solve(solution.problem, scheme="lumped", epsilon=0, cells=cells, no_estimate=True)(X)
        distance = 2 * np.abs(u - truth).mean()
    return distance / (2 * np.abs(truth - truth.mean()).mean())


def ratios(scheme, count):
    random, found = np.random.default_rng(len(scheme)), []
    for _ in range(count):
        lumped = scheme == "lumped"
        method = {"scheme": scheme, "cells": int(10 ** random.uniform(1.7, 3.8 if lumped else 3))}
        method["epsilon"] = [None, 1e-2, 3e-4, 0, 0, 3e-5][random.integers(6 if lumped else 3)]
        if random.random() < 0.2:
            method |= {"limiter": "none"} if lumped else {"options": {"ts_dt": 10 ** random.uniform(-2, -1)}}
        try:
            solution = rp.solve(drawn(random), **method)
        except rp.RunError:
            continue
        found.append(solution.estimated_error / true_error(solution))
    return np.array(found)


def run(_folder):
    warnings.simplefilter("ignore", rp.RelaxWarning)
    rows = []
    for scheme, count in (("dae", 50), ("galerkin", 50), ("lumped", 150)):
        found = ratios(scheme, count)
        within = [f"{(np.abs(np.log(found)) < np.log(factor)).sum()} of {len(found)}" for factor in (1.5, 3)]
        rows.append([scheme, *within, f"{found.min():.2f} to {found.max():.2f}"])
    header = ["scheme", "within 1.5×", "within 3×", "all ratios"]
    return "\n".join(
        [table("The estimate over the true error", header, rows), _systems(), _costs(), _delivery()]
    )


def _systems():
    found = {}
    for seed in range(256):
        kind, solution, true, warned = trial(seed)
        found.setdefault(kind, []).append((solution.estimated_worst / true, warned))
    for seed in range(256, 280):  # the kinds that keep clear of dry ground
        if KINDS[seed % len(KINDS)].__name__ in ("shock_tube", "sound", "road", "pipeline"):
            _, solution, true, warned = trial(seed, scheme="dae", cells=60 + seed % 7 * 20)
            found.setdefault("some of those by dae", []).append((solution.estimated_worst / true, warned))
    rows, found["all"] = [], [each for trials in found.values() for each in trials]
    for kind, trials in found.items():
        ratios, warned = np.transpose(trials)
        within = [
            f"{(np.abs(np.log(ratios)) < np.log(factor)).sum()} of {len(ratios)}" for factor in (1.5, 3)
        ]
        silent = int(((ratios < 0.1) & (warned == 0)).sum())
        rows.append([kind, *within, f"{ratios.min():.2f} to {ratios.max():.2f}", silent])
    header = ["problem", "within 1.5×", "within 3×", "all ratios", "under a tenth, unwarned"]
    return table("The estimate over the true error, at its worst in a run", header, rows)


def _costs():
    """The estimate's time, with the recording of the run, over that of the same call without it."""
    rows = []
    for stated, method in LONG_RUNS:
        case = rp.load_case(stated) if isinstance(stated, str) else None
        problem = case.problem if case else rp.Problem(**stated)
        method = (case.method if case else {}) | method
        calls = [
            lambda p=problem, m=method: rp.solve(p, no_estimate=True, **m),
            lambda p=problem, m=method: rp.solve(p, **m).estimated_worst,
        ]
        bare, whole = np.min([[timed(call) for call in calls] for _ in range(3)], axis=0)
        name = stated if case else ", ".join(f"{k} {v}" for k, v in stated.items() if k in NAMED)
        words = ", ".join([*filter(None, [name]), *(f"{key} {value}" for key, value in method.items())])
        rows.append([words, seconds(bare), seconds(whole - bare), f"{whole / bare - 1:.0%}"])
    return table("Its cost", ["run", "whole call", "estimate", "share"], rows)


def _delivery():
    rows = []
    for scheme, accuracy, count in (("lumped", 1e-2, 40), ("lumped", 2e-3, 40), ("dae", 2e-2, 12)):
        random = np.random.default_rng(count)
        found = np.array(
            [
                true_error(rp.solve(drawn(random), scheme=scheme, accuracy=accuracy)) / accuracy
                for _ in range(count)
            ]
        )
        rows.append(
            [
                scheme,
                f"{accuracy:g}",
                f"{(found <= 1).sum()} of {count}",
                f"{np.median(found):.2f}",
                f"{found.max():.2f}",
            ]
        )
    return table(
        "--accuracy: the true error over the one asked for",
        ["scheme", "asked", "delivered", "median", "worst"],
        rows,
    )
