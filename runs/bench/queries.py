"""What many queries give: how often a fit's intervals hold the truth, and the time of a large sample.

With CADAM set to the folder of the flume's four gauges, it times their fit too.
"""

import os
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from aligned import STEADY, equal_grid, error
from common import child, median, seconds, table, timed
from contests import OURS

import relaxpetsc as rp

TRIALS, MEMBERS = int(os.environ.get("TRIALS", 100)), 100_000
_TUBES = STEADY["Sod's tube"]._replace(cells=8192)


def _profile(truth, random):
    problem, x = rp.Problem(initial="b + a*sin(pi*(x - c))", t_end=0.8), random.uniform(-1, 1, 60)
    u = rp.solve(problem.at(**truth), cells=200, **OURS)(x) + random.normal(0, 0.03, len(x))
    return partial(rp.fit, problem, {"t": 0 * x + 0.8, "x": x, "u": u}, cells=200, **OURS)


def _gauges(truth, random):
    dam = rp.Problem(
        equation="shallow-water",
        initial="h=where(x < 400, depth, 2); q=0",
        left="wall",
        right="outflow",
        domain=(0, 1000),
        t_end=60,
    )
    series, t = (
        rp.solve(dam.at(**truth), cells=100, probe=[250, 700], **OURS).probes,
        random.uniform(0, 60, 40),
    )
    t[0], names = 60, ("h@250", "h@700")
    data = {name: np.interp(t, series["t"], series[name]) + random.normal(0, 0.05, len(t)) for name in names}
    return partial(rp.fit, dam, data | {"t": t}, cells=100, **OURS)


def _tube(model, outliers, truth, random):
    """The data are the exact solution's, which the model was not trained on."""
    x, (state,) = _TUBES.points(), _TUBES.truths(truth, [0.2])
    some = random.choice(len(x), 80)
    rho = state[0, some] + random.normal(0, 0.01, 80) + 0.3 * (np.arange(80) < outliers)
    data = {"t": np.full(80, 0.2), "x": x[some], "rho": rho}
    return partial(rp.fit, model, data, loss="robust" if outliers else "squares")


def coverage(name, ranges, trial):
    held, widths, members, began = [], [], [], time.perf_counter()
    for seed in range(TRIALS):
        random = np.random.default_rng(seed)
        truth = {key: low + (high - low) * random.uniform(0.05, 0.95) for key, (low, high) in ranges.items()}
        fit = trial(truth, random)(ranges, seed=seed)
        held.append([each.low <= truth[key] <= each.high for key, each in fit.parameters.items()])
        widths.append([(each.high - each.low) / np.ptp(ranges[key]) for key, each in fit.parameters.items()])
        members.append(fit.evaluations)
    row = [
        name,
        ", ".join(map(str, np.sum(held, axis=0))),
        f"{np.median(widths):.1%}",
        round(np.median(members)),
    ]
    print(row, file=sys.stderr, flush=True)
    return [*row, seconds((time.perf_counter() - began) / TRIALS)]


def large_sample():
    """The model, and the table. Both sides give every quantity at 257 points."""
    began, model = time.perf_counter(), _TUBES.trained(3e-4)
    training = time.perf_counter() - began
    sampling = timed(lambda: rp.sample(model, {"a": "0.7:1.3", "b": "0.7:1.3"}, MEMBERS, samples=257))
    members, x = _TUBES.drawn(8), _TUBES.points(257)
    truths = [_TUBES.truths(member, [0.2])[0] for member in members]
    ours = np.mean(
        [error(_TUBES.read(model.predict(**m)), each) for m, each in zip(members, truths, strict=True)]
    )
    cells = equal_grid(_TUBES, truths, ours)

    def one(member):
        solution = _TUBES.lumped(member, cells)
        return [solution[word](x) for word in solution.quantities]

    lumped = median(lambda: np.mean([timed(partial(one, member)) for member in members]), 5)
    row = [f"{ours:.1e}", seconds(training), seconds(sampling), f"{seconds(lumped)}, N = {cells}"]
    header = ["error", "training", "sampling", "one member of lumped", "ratio"]
    return model, table(
        f"{MEMBERS:,} members of Sod's tube",
        header,
        [[*row, f"{MEMBERS * lumped / (training + sampling):.0f}×"]],
    )


def flume(folder):
    places, rows = {"G4": 19.5, "G10": 25.5, "G13": 28.5, "G20": 35.5}, []
    data = [f"--data=h@{x}={Path(folder, name).resolve()}.csv" for name, x in places.items()]
    for ranks in (1, 2):
        with tempfile.TemporaryDirectory() as scratch:
            command = [
                "-m",
                "relaxpetsc",
                "fit",
                "cadam",
                "--param",
                "manning=0.001:0.05",
                *data,
                "--out",
                scratch,
            ]
            taken, fit = timed(partial(child, *command, ranks=ranks)), rp.Results(scratch).fit
        value, low, high, *_ = fit.parameters["manning"]
        rows.append(
            [
                ranks,
                f"{value:.4f}",
                f"{low:.4f} to {high:.4f}",
                f"{100 * fit.rms:.1f} cm",
                fit.evaluations,
                seconds(taken),
            ]
        )
    return table(
        "Manning's n in the CADAM flume", ["ranks", "n", "interval", "rms", "members", "whole process"], rows
    )


def run(_folder):
    warnings.simplefilter("ignore", rp.RelaxWarning)
    model, sampled = large_sample()
    fits = [
        (
            "a profile of b + a sin π(x − c), by lumped",
            {"a": (0.5, 1.5), "b": (0, 1), "c": (-0.5, 0.5)},
            _profile,
        ),
        (
            "two gauges of a dam break's depth and friction",
            {"depth": (4, 12), "manning": (0.01, 0.08)},
            _gauges,
        ),
        ("Sod's exact density, by the aligned model", _TUBES.ranges, partial(_tube, model, 0)),
        ("the same with 8 outliers in 80, robustly", _TUBES.ranges, partial(_tube, model, 8)),
    ]
    header = ["data", f"held, of {TRIALS}", "median width, of the range", "members", "a fit"]
    parts = [table("95% intervals that hold the truth", header, [coverage(*each) for each in fits]), sampled]
    return "\n".join(parts + ([flume(os.environ["CADAM"])] if "CADAM" in os.environ else []))
