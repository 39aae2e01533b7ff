"""Solves the named networks on all ranks and on one, and prints their greatest relative difference."""

import sys

import numpy as np
from grids import FORK, MERGE, RING, gas, main, river, roads

import relaxpetsc as rp
from relaxpetsc.parallel.runtime import MPI

STAR = """
a top tee 900 0.5 0.02
b tee shut 40 0.3 0.02
v shut low - - - valve max(1-t,0) 50
c town tee 300 0.3 0.02
"""
RUNS = {
    "gas": lambda: (
        gas(
            RING, "in: p=50e5", "town: demand=30+10*sin(t/5000)", "mill: demand=where(t<900,5,7)", t_end=1000
        ),
        {"cells": 29, "probe": ["mill", "lift", "upper:100"]},
    ),
    "water": lambda: (
        main(STAR, "top: head=90", "low: head=50", "town: demand=0.05", t_end=1.5),
        {"cells": 26, "probe": ["shut", "v"], "maximum": "head"},
    ),
    "river": lambda: (
        river(FORK, "source: Q=6+t/2000", "bay: surface=1.5", "harbour: outflow", t_end=9000),
        {"cells": 25, "probe": ["fork", "harbour"]},
    ),
    "roads": lambda: (
        roads(
            MERGE, "west: rho=60", "south: rho=40", "city: wall", "coast: outflow", initial="20", t_end=0.08
        ),
        {"cells": 31, "probe": ["coast", "C:0.3"]},
    ),
}


def numbers(problem, settings, comm):
    found = rp.solve(problem, no_estimate=True, comm=comm, ranks_per_run=comm.size, **settings)
    places = found.frames.setup.mesh.evenly(101)
    maps = [np.concatenate(comm.allgather(each)) for key, each in found.maps.items() if key != "edge"]
    fields = [found[name](places) for name in found.quantities]
    return [*fields, *found.probes.values(), *maps, np.array([*found.balance["mass"].values()])]


if __name__ == "__main__":
    for name in sys.argv[1:]:
        spread = numbers(*RUNS[name](), MPI.COMM_WORLD)
        if MPI.COMM_WORLD.rank == 0:
            pairs = zip(spread, numbers(*RUNS[name](), MPI.COMM_SELF), strict=True)
            print(f"{name}: {max(np.abs(a - b).max() / (np.abs(b).max() + 1e-300) for a, b in pairs):.1e}")
