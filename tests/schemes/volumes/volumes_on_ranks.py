"""Prints, for the named problems, how far a run of fv on all the ranks is from that on one."""

import sys
import warnings
from dataclasses import replace

import numpy as np

import relaxpetsc as rp
from relaxpetsc.parallel.runtime import MPI

YAMAL = replace(rp.load_case("yamal").problem, t_end=3e4)
CREEK = rp.Problem(
    equation="channel",
    define={"bed": "0.3*sin(x/9)-x/50+box(x,61,61.2)", "width": "2+(x>30)"},
    parameters={"manning": 0.03, "side": 1},
    initial="A=0; Q=0",
    left="Q=3",
    right="outflow",
    domain=(0, 100),
    t_end=90,
)
RING = rp.Problem(flux="u^2/2-0.01*u_x", t_end=0.3)
RUNS = {
    "tube": (rp.load_case("sod").problem, {"cells": 1100, "probe": [0.6]}),
    "creek": (CREEK, {"cells": 50, "probe": [61, 99], "maximum": "h", "arrival": "h>0.1"}),
    "few cells": (CREEK, {"cells": 24}),
    "fifth order": (RING, {"cells": 43, "order": 5}),
    "explicit": (RING, {"cells": 43, "options": {"ts_type": "rk"}}),
    "imex": (RING, {"cells": 43, "options": {"ts_type": "arkimex"}}),
    "implicit": (
        replace(YAMAL, initial="steady"),
        {"cells": 40, "probe": [363e3], "options": {"ts_dt": 3000}},
    ),
}


def numbers(problem, settings, comm):
    found = rp.solve(problem, scheme="fv", no_estimate=True, comm=comm, ranks_per_run=comm.size, **settings)
    x = np.linspace(*problem.domain, 101)
    maps = [np.concatenate(comm.allgather(each)) for each in found.maps.values()]
    lines = [np.array(list(line.values())) for line in found.balance.values()]
    return [*(found[name](x) for name in problem.variable_names), *found.probes.values(), *maps, *lines]


if __name__ == "__main__":
    warnings.simplefilter("ignore", rp.RelaxWarning)
    for name in sys.argv[1:]:
        spread = numbers(*RUNS[name], MPI.COMM_WORLD)
        if MPI.COMM_WORLD.rank == 0:
            pairs = zip(
                map(np.nan_to_num, spread),
                map(np.nan_to_num, numbers(*RUNS[name], MPI.COMM_SELF)),
                strict=True,
            )
            print(f"{name}: {max(np.abs(a - b).max() / (np.abs(b).max() + 1e-300) for a, b in pairs):.1e}")
