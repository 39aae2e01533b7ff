"""Sampled models of problems with ends: their errors on unseen members, their cost, and the indicator."""

import warnings
from dataclasses import replace

import numpy as np
from common import median, seconds, table
from reduced_models import drawn, query

import relaxpetsc as rp

CELLS, FINE = 256, 1024
DAM = rp.Problem(
    equation="shallow-water",
    initial="h=where(x < 500, a, b); q=0",
    domain=(0, 1000),
    t_end=40,
    left="outflow",
    right="outflow",
)
FAMILIES = {
    "inflow Burgers": (
        replace(rp.load_case("inflow-burgers").problem, parameters={}),
        {"a": np.linspace(4.25, 5.5, 3), "b": np.linspace(0.015, 0.03, 3)},
        (35, 15),  # by the usual end time the shock has left
    ),
    "dam break": (DAM, {"a": [8, 10, 12], "b": [2, 3, 4]}, (40,)),
}


def judged(model, member, t_end):
    """The worst variable's error against the full model, whether it was flagged, and that model's time."""
    try:
        prediction = model.predict(**member, t_end=t_end)
        method = {name: getattr(prediction, name) for name in ("scheme", "cells", "speed", "epsilon")}
        full = rp.solve(prediction.problem, **method, no_estimate=True)
    except (rp.RunError, rp.InputError):  # beyond the speed, where there is no full model to compare with
        return None
    error = max(rp.compare(prediction[word], full).l2_of_variation for word in full.problem.variable_names)
    return error, prediction.flagged, full.seconds


def run(_folder):
    warnings.simplefilter("ignore", rp.RelaxWarning)
    rows, costs = [], []
    for name, (problem, grid, times) in FAMILIES.items():
        method = {"scheme": "galerkin", "windows": 10, "no_estimate": True}
        model = rp.train(problem, grid, cells=CELLS, **method)
        for t_end in times:
            inside = [judged(model, member, t_end) for member in drawn(model, 20)]
            wider = filter(None, (judged(model, member, t_end) for member in drawn(model, 15, 2.5, 1)))
            errors, flagged, _ = np.array([*inside, *wider]).T
            counts = [
                f"{int(hit[some].sum())} of {some.sum()}"
                for hit, some in ((flagged, errors > 5e-2), (1 - flagged, errors < 5e-3))
            ]
            rows.append(
                [
                    name,
                    t_end,
                    len(model.windows),
                    f"{model.mean_modes:.0f}",
                    model.points,
                    f"{errors[:20].max():.1e}",
                    *counts,
                ]
            )
        tight = rp.train(problem, grid, cells=CELLS, tol=1e-4, **method)
        worst = max(judged(tight, member, times[0])[0] for member in drawn(model, 20))
        print(f"{name} at tol = 1e-4: {tight.mean_modes:.0f} modes, and a worst error of {worst:.1e}")
        (member,) = drawn(model, 1)
        same = {"epsilon": model.predict(**member).epsilon, "speed": model.speed}
        fine = rp.train(problem, grid, cells=FINE, **same, **method)
        queries = [median(lambda each=each, member=member: query(each, member), 21) for each in (model, fine)]
        costs.append(
            [
                name,
                *map(seconds, queries),
                *(seconds(judged(each, member, times[0])[2]) for each in (model, fine)),
            ]
        )
    header = [
        "family",
        "t",
        "windows",
        "mean modes",
        "points",
        "worst of 20",
        "over 5e-2, flagged",
        "under 5e-3, spared",
    ]
    sizes = [f"{what}, N = {cells}" for what in ("a query", "galerkin") for cells in (CELLS, FINE)]
    return (
        table(f"Sampled models with ends, N = {CELLS}", header, rows)
        + "\n"
        + table("Their cost at one epsilon", ["family", *sizes], costs)
    )
