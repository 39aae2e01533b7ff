"""Riemann problems of Euler's equations in PyClaw's classic solver, with its Fortran kernels."""

import time

import numpy as np
from claw import pyclaw, riemann

SOLVERS = {"Roe": riemann.euler_with_efix_1D, "HLLE": riemann.euler_hlle_1D}


def sod_step(solver_name, cells, steps):
    """Seconds a step, on Sod's tube."""
    solver = pyclaw.ClawSolver1D(SOLVERS[solver_name])
    solver.limiters, solver.kernel_language = pyclaw.limiters.tvd.MC, "Fortran"
    solver.bc_lower[0] = solver.bc_upper[0] = pyclaw.BC.extrap
    domain = pyclaw.Domain(pyclaw.Dimension(0.0, 1.0, cells, name="x"))
    state = pyclaw.State(domain, 3)
    state.problem_data.update({"gamma": 1.4, "gamma1": 0.4, "efix": True})
    left = state.grid.x.centers < 0.5
    state.q[:] = np.where(left, 1, 0.125), 0 * left, np.where(left, 2.5, 0.25)
    solution = pyclaw.Solution(state, domain)
    solver.setup(solution)
    solver.dt = solver.dt_initial = 0.4 / cells
    began = time.perf_counter()
    solver.evolve_to_time(solution, 0.4 * steps / cells)
    return (time.perf_counter() - began) / solver.status["numsteps"]
