"""PyClaw with its Fortran kernels. As a script: claw.py CELLS solves smooth to t = 1."""

import contextlib
import sys
import tempfile
import time

import numpy as np

with (
    tempfile.TemporaryDirectory() as folder,
    contextlib.chdir(folder),
):  # it writes a log where it is imported
    from clawpack import pyclaw, riemann


def solve(kind, traffic, initial, t_end, cells):
    """Returns the cells' centres and values, and the seconds spent stepping."""
    problem = riemann.traffic_1D if traffic else riemann.burgers_1D
    solver = pyclaw.ClawSolver1D(problem) if kind == "classic" else pyclaw.SharpClawSolver1D(problem)
    if kind == "classic":
        solver.limiters = pyclaw.limiters.tvd.MC
    solver.kernel_language, solver.max_steps = "Fortran", 10**9
    solver.bc_lower[0] = solver.bc_upper[0] = pyclaw.BC.periodic
    domain = pyclaw.Domain(pyclaw.Dimension(-1.0, 1.0, cells, name="x"))
    state = pyclaw.State(domain, 1)
    state.problem_data.update({"efix": True, **({"umax": 1.0} if traffic else {})})
    centres = state.grid.x.centers
    state.q[0] = initial(centres[:, None] + (np.arange(64) - 31.5) / (32 * cells)).mean(axis=1)
    solution = pyclaw.Solution(state, domain)
    solver.setup(solution)
    solver.dt = solver.dt_initial = 1 / cells
    began = time.perf_counter()
    solver.evolve_to_time(solution, t_end)
    return centres, solution.q[0], time.perf_counter() - began


if __name__ == "__main__":
    solve("classic", False, lambda x: 0.5 + np.sin(np.pi * x), 1.0, int(sys.argv[1]))
