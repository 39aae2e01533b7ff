"""A model of 8 to 1024 ranks, from messages and bytes counted on four and times measured on one.

    step = compute / P + messages * latency + bytes / bandwidth + collectives * latency * log2 P + interface

The interface system's factorisation is measured for each P, on one core.
"""

import json
import math
import sys

import numpy as np
from common import child, median, probe, seconds, table, timed

LATENCY, BANDWIDTH = 2e-6, 1e10  # assumed, as for a current interconnect
CALL = 4e-6  # assumed: what Python and mpi4py add to each message
CELLS = 2**24
_COUNTED_RANKS, _COUNTED_CELLS = 4, 2**16
METHODS = {"dae": {}, "lumped": {"scheme": "lumped", "epsilon": 0}}


def count(method):
    """A step's traffic on one rank, once the families have moved apart by more than a rank's share."""
    from relaxpetsc import Problem
    from relaxpetsc.parallel.runtime import MPI
    from relaxpetsc.problem.method import Method
    from relaxpetsc.schemes.planning import plan
    from relaxpetsc.stepping.run import Run
    from relaxpetsc.stepping.watch import Watch

    with Run(plan([Problem()], Method(cells=_COUNTED_CELLS, **method))[0], MPI.COMM_WORLD) as run:
        partition, marks = run.partition, []
        for target in (0.2, 0.25):
            while run.stepper.time < target:
                run._advance(target, Watch())
            marks.append([run.stepper.steps, partition.messages, partition.bytes, partition.collectives])
    steps, *traffic = np.diff(marks, axis=0)[0]
    if partition.rank == 0:
        print(json.dumps([value / steps for value in traffic]))


def interface(ranks):
    from scipy.linalg.lapack import dgbtrf

    band = np.asfortranarray(np.random.default_rng(0).random((43, 5 * ranks)))
    return median(lambda: timed(lambda: dgbtrf(band, 14, 14)), 21)


def run(_folder):
    counts, rows = [], {ranks: [ranks] for ranks in (8, 32, 128, 512, 1024)}
    for name, method in METHODS.items():
        messages, size, collectives = json.loads(child(__file__, name, ranks=_COUNTED_RANKS))
        share = _COUNTED_CELLS / _COUNTED_RANKS
        counts.append([name, f"{messages:.3g}", f"{size:.3g}", f"{collectives:.3g}"])
        a_node = probe(cells=2**20, steps=6 if name == "dae" else 1000, **method)["a_step"] / 2**20
        for ranks, row in rows.items():
            compute = a_node * CELLS / ranks
            extra = messages * (LATENCY + CALL) + collectives * (LATENCY * math.log2(ranks) + CALL)
            if name == "dae":
                # Rotation moves whole shares. Each of two Newton iterations also makes two of PETSc's
                # reductions, gathers 56 numbers a rank, and solves the interface system.
                extra += size / share * CELLS / ranks / BANDWIDTH + 4 * LATENCY * math.log2(ranks)
                extra += 2 * (448 * ranks / BANDWIDTH + interface(ranks))
            else:
                extra += size / BANDWIDTH
            row += [seconds(compute + extra), f"{compute / (compute + extra):.0%}"]
    header = ["ranks", "dae step", "efficiency", "lumped step", "efficiency"]
    return (
        table(
            "Counted a step and rank, at 16384 nodes a rank",
            ["scheme", "messages", "bytes", "collectives"],
            counts,
        )
        + "\n"
        + table("A model, not a measurement: N = 2^24", header, list(rows.values()))
    )


if __name__ == "__main__":
    count(METHODS[sys.argv[1]])
