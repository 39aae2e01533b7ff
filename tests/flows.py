"""Problems with ends, and measures of their solutions, that several test files share."""

import numpy as np

import relaxpetsc as rp

OPEN, WALLS = {"left": "outflow", "right": "outflow"}, {"left": "wall", "right": "wall"}
BUMP = "max(0, 0.2 - 0.05*(x - 10)^2)"


def solve(problem, cells, scheme="lumped", **more):
    return rp.solve(problem, cells=cells, scheme=scheme, no_estimate=True, **more)


def fv(problem, cells=320, **more):
    return solve(problem, cells, "fv", **more)


def tube(left, right, t_end, /, **more):
    initial = {
        word: f"where(x < 0.5, {a}, {b})" for word, a, b in zip(("rho", "v", "p"), left, right, strict=True)
    }
    return rp.Problem(
        **{"equation": "euler", "initial": initial, "domain": (0, 1), "t_end": t_end, **OPEN, **more}
    )


def water(**more):
    return rp.Problem(equation="shallow-water", **more)


def points(problem, count=8000):
    return problem.domain[0] + np.diff(problem.domain) * (np.arange(count) + 0.5) / count


def misses(problem, quantity, truth, grids, norm=np.mean):
    x = points(problem)
    return np.array([norm(np.abs(solve(problem, cells)[quantity](x) - truth(x))) for cells in grids])


def orders(errors):
    return np.log2(errors[:-1] / errors[1:])
