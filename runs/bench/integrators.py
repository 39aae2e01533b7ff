"""Error against time for the integrators at their default steps, on smooth."""

import warnings

import numpy as np
from common import median, seconds, table

import relaxpetsc as rp

CHOICES = {
    "default (arkimex l2)": {},
    **{
        name: {"ts_type": name} for name in ("theta", "bdf", "cn", "arkimex", "rk", "beuler", "semi-implicit")
    },
}
COARSE = range(100, 260, 10)


def run(_folder):
    warnings.simplefilter("ignore", rp.RelaxWarning)
    converged, rows = rp.solve(rp.Problem(), scheme="lumped", cells=16000, speed=2), []

    def solve(cells, options):
        return rp.solve(rp.Problem(), cells=cells, speed=2, options=options, no_estimate=True)

    def error(cells, options):
        try:
            return rp.compare(solve(cells, options), converged).l1
        except rp.RunError:
            return np.inf

    for name, options in CHOICES.items():
        errors = [f"{error(cells, options):.1e}" for cells in (160, 320, 640)]
        taken = median(lambda options=options: solve(640, options).seconds, 3)
        failures = sum(error(cells, options | {"ts_dt": 1e-3}) > 0.05 for cells in COARSE)
        rows.append([name, *errors, seconds(taken), f"{failures} of {len(COARSE)}"])
    header = ["`-ts_type`", "N = 160", "N = 320", "N = 640", "time at 640", "ruined by `-ts_dt 1e-3`"]
    return table("L¹ error of smooth against the relaxation solution", header, rows)
