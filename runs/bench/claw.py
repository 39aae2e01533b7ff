"""PyClaw with its Fortran kernels. As a script: claw.py CELLS LIMITER solves smooth to t = 1."""

import contextlib
import sys
import tempfile

import numpy as np

with (
    tempfile.TemporaryDirectory() as folder,
    contextlib.chdir(folder),
):  # it writes a log where it is imported
    from clawpack import pyclaw, riemann

# For each law: its Riemann solvers, and their constants.
LAWS = {
    "burgers": ({"Roe": riemann.burgers_1D}, {"efix": True}),
    "traffic": ({"Roe": riemann.traffic_1D}, {"efix": True, "umax": 1.0}),
    "shallow-water": (
        {"Roe": riemann.shallow_roe_with_efix_1D, "HLLE": riemann.shallow_hlle_1D},
        {"grav": 9.81, "dry_tolerance": 1e-8, "sea_level": 0.0},
    ),
    "euler": (
        {"Roe": riemann.euler_with_efix_1D, "HLLE": riemann.euler_hlle_1D},
        {"gamma": 1.4, "gamma1": 0.4, "efix": True},
    ),
}
LIMITERS = ("superbee", "MC", "vanleer")
_COURANT = 0.97  # its default is 0.9; nearer to 1, steps are taken again


def settings(law):
    """The choices to try: a Riemann solver, and a limiter or SharpClaw's WENO."""
    return [(solver, limiter) for solver in LAWS[law][0] for limiter in LIMITERS] + [("Roe", "WENO5")]


def solve(law, setting, domain, periodic, averages, t_end):
    """A whole call, from the cells' initial averages to their final ones. Also returns the steps taken."""
    solvers, constants = LAWS[law]
    if setting[1] == "WENO5":
        solver = pyclaw.SharpClawSolver1D(solvers[setting[0]])
    else:
        solver = pyclaw.ClawSolver1D(solvers[setting[0]])
        solver.limiters, solver.cfl_desired = getattr(pyclaw.limiters.tvd, setting[1]), _COURANT
    solver.num_eqn = len(averages)
    solver.num_waves = 2 if setting[0] == "HLLE" else len(averages)
    solver.kernel_language, solver.max_steps = "Fortran", 10**9
    solver.bc_lower[0] = solver.bc_upper[0] = pyclaw.BC.periodic if periodic else pyclaw.BC.extrap
    grid = pyclaw.Domain(pyclaw.Dimension(*domain, averages.shape[1], name="x"))
    state = pyclaw.State(grid, len(averages))
    state.problem_data.update(constants)
    state.q[:] = averages
    solution = pyclaw.Solution(state, grid)
    solver.setup(solution)
    solver.dt = solver.dt_initial = 0.1 / averages.shape[1]
    solver.evolve_to_time(solution, t_end)
    return solution.q, solver.status["numsteps"]


if __name__ == "__main__":
    edges = np.linspace(-1, 1, int(sys.argv[1]) + 1)
    data = 0.5 - np.diff(np.cos(np.pi * edges)) / (np.pi * np.diff(edges))
    solve("burgers", ("Roe", sys.argv[2]), (-1.0, 1.0), True, data[None], 1.0)
