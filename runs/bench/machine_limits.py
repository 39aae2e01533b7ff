"""The DAE's Newton iteration, scaling, memory and start-up."""

import tempfile
from functools import partial

import numpy as np
from common import child, probe, seconds, table, timed
from scipy.linalg.lapack import dgbsv

from relaxpetsc import Problem
from relaxpetsc.parallel.partition import Partition
from relaxpetsc.parallel.runtime import MPI, PETSc
from relaxpetsc.problem.method import Method
from relaxpetsc.schemes.hats.ts.newton import Newton
from relaxpetsc.schemes.planning import plan

CELLS = 2**17
LUMPED = {"scheme": "lumped", "epsilon": 0}


def newton_and_lapack(problem, scheme, width):
    """Seconds for the callbacks of one Newton iteration, at a random shift, and for one dgbsv; in turns.

    LAPACK gets as many unknowns, and `width` diagonals on each side.
    """
    setup = plan([problem], Method(cells=CELLS, scheme=scheme))[0].setup
    system = setup.kind(setup, Partition(MPI.COMM_SELF, setup.nodes))
    newton = Newton(PETSc.TS().create(PETSc.COMM_SELF), system, solved=False)
    state = PETSc.Vec().createWithArray(system.initial().ravel(), comm=PETSc.COMM_SELF)
    rate, residual, update, random = state.copy(), state.copy(), state.copy(), np.random.default_rng(0)
    rows, unknowns = np.arange(3 * width + 1)[:, None], state.getSize()
    band = np.asfortranarray(random.random((len(rows), unknowns)) + (2 * width + 1) * (rows == 2 * width))

    def iteration(time):
        newton.residual(None, time, state, rate, residual)
        newton.jacobian(None, time, state, rate, 4 / setup.epsilon, None, None)
        newton.apply(None, residual, update)

    pairs = []
    for time in problem.t_end * random.random(31):
        solve = partial(
            dgbsv, width, width, band.copy(order="F"), np.ones(unknowns), overwrite_ab=True, overwrite_b=True
        )
        pairs.append((timed(partial(iteration, time)), timed(solve)))
    return np.median(pairs, axis=0)


def medians(repeats, *probes):
    """Seconds a step for each probe, taken in turns so that a busy spell hits them all."""
    return np.median([[probe(**settings)["a_step"] for settings in probes] for _ in range(repeats)], axis=0)


def start_up():
    with tempfile.TemporaryDirectory() as scratch:
        tiny = [
            "-m",
            "relaxpetsc",
            "solve",
            "--cells",
            320,
            "--t-end",
            0.01,
            "--no-plot",
            "--no-estimate",
            "--out",
            scratch,
            "--force",
        ]
        commands = tiny, ["-c", "from petsc4py import PETSc; import numba"]
        child(*tiny)
        return np.median(
            [[timed(partial(child, *command)) for command in commands] for _ in range(9)], axis=0
        )


def run(_folder):
    ours, lapack = newton_and_lapack(Problem(), "dae", 5)
    rows = [
        [
            "dae Newton iteration against dgbsv, N = 2^17",
            f"{ours / CELLS * 1e9:.0f} and {lapack / CELLS * 1e9:.0f} ns a node",
            f"{lapack / ours:.1f}×",
        ]
    ]
    band, lu = medians(
        3, {"cells": CELLS, "steps": 20}, {"cells": CELLS, "steps": 4, "options": {"pc_type": "lu"}}
    )
    rows.append(
        ["dae step against -pc_type lu, N = 2^17", f"{seconds(band)} and {seconds(lu)}", f"{lu / band:.1f}×"]
    )
    for name, method, steps in (("dae", {}, 8), ("lumped", LUMPED, 2000)):
        whole = {"cells": 2**20, "steps": steps, **method}
        # The most that two ranks can give: they share memory bandwidth, and at times a core.
        apart = whole | {"cells": 2**19, "ranks": 2, "apart": True}
        one, two, halves = medians(11 if name == "dae" else 5, whole, whole | {"ranks": 2}, apart)
        rows.append(
            [
                f"{name} step on one rank and two, N = 2^20",
                f"{seconds(one)} and {seconds(two)}",
                f"{one / two:.2f}×",
            ]
        )
        rows.append(
            [
                "  the same if two half-size jobs never talk",
                f"{seconds(one)} and {seconds(halves)}",
                f"{one / halves:.2f}×",
            ]
        )
        small, large = medians(
            3, {"cells": CELLS, "steps": 5 * steps, **method}, {"cells": 10 * CELLS, "steps": steps, **method}
        )
        a_node = f"{small / CELLS * 1e9:.3g} and {large / CELLS * 1e8:.3g} ns"
        rows.append(
            [
                f"{name} time a node and step, N = 2^17 and ten times that",
                a_node,
                f"{large / small / 10:.2f}×",
            ]
        )
    memory = [probe(cells=2**20, steps=steps)["bytes"] / 2**20 for steps in (4, 40)]
    rows.append(
        ["dae memory a node, N = 2^20, after 4 and 40 steps", f"{memory[0]:.0f} and {memory[1]:.0f} B", ""]
    )
    tiny, imports = start_up()
    rows.append(
        [
            "a tiny solve against importing PETSc and numba",
            f"{seconds(tiny)} and {seconds(imports)}",
            f"{tiny - imports:+.2f} s",
        ]
    )
    return table("Against the machine", ["measure", "found", "ratio"], rows)
