"""pyMOR's POD with DEIM, on its finite-volume model of the same Burgers family."""

import numpy as np
from common import median, timed
from pymor.algorithms.ei import deim
from pymor.basic import (
    CircleDomain,
    EmpiricalInterpolatedOperator,
    ExpressionFunction,
    InstationaryProblem,
    InstationaryRBReductor,
    StationaryProblem,
    discretize_instationary_fv,
    pod,
    set_log_levels,
)

SIZES = ((40, 80), (60, 120), (80, 160), (100, 200), (130, 260), (160, 320), (200, 400))


def trials(cells, training, members):
    """Rows of modes, points, the worst relative L2 error at T, and the seconds of one query."""
    set_log_levels({"pymor": "ERROR"})
    np.seterr(all="ignore")  # small DEIM models blow up
    stationary = StationaryProblem(
        CircleDomain([-1, 1]),
        rhs=None,
        nonlinear_advection=ExpressionFunction("0.5 * x**2", 1),
        nonlinear_advection_derivative=ExpressionFunction("x", 1),
    )
    initial = ExpressionFunction("b[0] + a[0] * sin(pi * x[0])", 1, {"a": 1, "b": 1})
    # The longest stable step: the fastest wave, 1.8, crosses 0.9 of a cell. The flux is Lax and
    # Friedrichs' for that speed; with Engquist and Osher's sharper one, DEIM mostly blows up.
    full, _ = discretize_instationary_fv(
        InstationaryProblem(stationary, initial, T=1.0),
        diameter=2 / cells,
        num_flux="lax_friedrichs",
        lxf_lambda=1 / 1.8,
        nt=cells,
    )
    states, rates = full.solution_space.empty(), full.solution_space.empty()
    for member in training:
        run = full.solve(member)[::2]
        states.append(run)
        rates.append(full.operator.apply(run, full.parameters.parse(member)))
    modes = pod(states, modes=SIZES[-1][0], rtol=1e-12)[0]
    places, collateral, _ = deim(rates, modes=SIZES[-1][1], rtol=1e-12)
    finals, rows = [full.solve(member)[-1].copy() for member in members], []
    for count, points in SIZES:
        operator = EmpiricalInterpolatedOperator(
            full.operator, places[:points], collateral[:points], triangular=False
        )
        reductor = InstationaryRBReductor(full.with_(operator=operator), modes[:count])
        model = reductor.reduce().with_(mass=None)  # on an even grid the modes make it the identity
        with np.errstate(all="ignore"):
            errors = [
                _error(reductor, model, member, final) for member, final in zip(members, finals, strict=True)
            ]
        rows.append(
            (
                count,
                points,
                max(errors),
                median(lambda model=model: timed(lambda: model.solve(members[0])), 5),
            )
        )
    return rows


def _error(reductor, model, member, final):
    try:
        difference, values = reductor.reconstruct(model.solve(member)[-1]) - final, final.to_numpy()
        error = difference.norm()[0] / np.linalg.norm(values - values.mean())
    except ValueError:  # its solvers refuse the NaN of a blow-up
        return np.inf
    return error if np.isfinite(error) else np.inf
