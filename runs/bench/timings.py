"""timings.py NAME prints the seconds of one measure. It uses only the API that every release has."""

import statistics
import sys
import time
import warnings

import numpy as np
from common import timed

import relaxpetsc as rp

FAMILY = rp.Problem(initial="0.5 + a*sin(pi*x)")


def step(scheme, cells):
    """At the default step of N = 320, through the forming of a shock, whatever the grid."""
    problem, options = FAMILY.at(a=1) if cells < 2**14 else rp.Problem(t_end=0.008), {"ts_dt": 9.47e-4}
    runs = [
        rp.solve(problem, cells=cells, scheme=scheme, options=options)
        for _ in range(3 if cells < 2**14 else 1)
    ]
    return statistics.median(run.seconds / run.steps for run in runs)


def warm(**settings):
    if "no_estimate" not in rp.solve.__code__.co_varnames:
        settings = {}  # this release makes no check
    calls = [
        timed(lambda a=a: rp.solve(FAMILY.at(a=a), cells=100, scheme="lumped", **settings))
        for a in np.linspace(0.8, 1.2, 301)
    ]
    return statistics.median(calls)


def training():
    rp.train(FAMILY, {"a": [0.8, 1.2]}, scheme="lumped", cells=64)
    return timed(lambda: rp.train(FAMILY, {"a": [0.8, 1, 1.2]}, scheme="lumped", cells=20480))


def first_runs(which):
    """With an empty cache: the very first call, and then one with another flux."""
    began = time.perf_counter()
    rp.solve(rp.Problem(t_end=0.01))
    first = time.perf_counter() - began
    return timed(lambda: rp.solve(rp.Problem(flux="u^3/3", t_end=0.01))) if which else first


MEASURES = {
    "a `dae` step, N = 320": lambda: step("dae", 320),
    "a `dae` step, N = 2560": lambda: step("dae", 2560),
    "a `dae` step, N = 2^20": lambda: step("dae", 2**20),
    "a `galerkin` step, N = 320": lambda: step("galerkin", 320),
    "a warm `rp.solve`, `lumped`, N = 100": warm,
    "the same with `no_estimate`": lambda: warm(no_estimate=True),
    "`rp.train` on three `lumped` runs, N = 20480": training,
    "the first `dae` call after installing": lambda: first_runs(0),
    "the first with another flux": lambda: first_runs(1),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", rp.RelaxWarning)
    print(MEASURES[sys.argv[1]]())
