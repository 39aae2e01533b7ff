"""pyMOR's POD with DEIM, on its finite-volume model of the same Burgers family."""

from functools import partial

import numpy as np
from common import median, timed
from pymor.algorithms.ei import deim
from pymor.algorithms.timestepping import ExplicitEulerTimeStepper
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

# Windows, and the modes of each; DEIM gets twice as many points.
SIZES = {
    1: (60, 100, 130, 160, 200),
    5: (20, 30, 40, 60, 80),
    10: (15, 20, 30, 40, 60),
    20: (10, 15, 20, 30, 40),
}


def _full_model(cells):
    stationary = StationaryProblem(
        CircleDomain([-1, 1]),
        rhs=None,
        nonlinear_advection=ExpressionFunction("0.5 * x**2", 1),
        nonlinear_advection_derivative=ExpressionFunction("x", 1),
    )
    initial = ExpressionFunction("b[0] + a[0] * sin(pi * x[0])", 1, {"a": 1, "b": 1})
    # The longest stable step: the fastest wave, 1.8, crosses 0.9 of a cell. The flux is Lax and
    # Friedrichs' for that speed; with Engquist and Osher's sharper one, DEIM mostly blows up.
    return discretize_instationary_fv(
        InstationaryProblem(stationary, initial, T=1.0),
        diameter=2 / cells,
        num_flux="lax_friedrichs",
        lxf_lambda=1 / 1.8,
        nt=cells,
    )[0]


class Windowed:
    """One of pyMOR's reduced models for each window of time, each started from the last one's end."""

    def __init__(self, full, bases, count):
        self._full, self._models, self._transfers = full, [], []
        for modes, places, collateral in bases:
            points = min(2 * count, len(collateral))
            operator = EmpiricalInterpolatedOperator(
                full.operator, places[:points], collateral[:points], triangular=False
            )
            self._transfers.append(self._modes.inner(modes[:count]) if self._models else None)
            self._modes = modes[:count]
            self._models.append(InstationaryRBReductor(full.with_(operator=operator), self._modes).reduce())
        self._stepper = ExplicitEulerTimeStepper(full.time_stepper.nt // len(bases))

    def solve(self, member):
        """The last coordinates. On an even grid the modes make the mass matrix the identity."""
        mu = self._full.parameters.parse(member)
        state = self._models[0].initial_data.as_range_array(mu)
        for model, transfer in zip(self._models, self._transfers, strict=True):
            if transfer is not None:
                state = model.solution_space.from_numpy(transfer.T @ state.to_numpy())
            state = self._stepper.solve(0, 1 / len(self._models), state, model.operator, mu=mu, num_values=2)[
                -1
            ]
        return state

    def error(self, member, final):
        try:
            difference, values = self._modes.lincomb(self.solve(member).to_numpy()) - final, final.to_numpy()
            error = difference.norm()[0] / np.linalg.norm(values - values.mean())
        except ValueError:  # its solvers refuse the NaN of a blow-up
            return np.inf
        return error if np.isfinite(error) else np.inf


def trials(cells, training, members, target):
    """Rows of windows, modes, the worst relative L2 error at T, and the seconds of one query.

    For each number of windows the modes rise until the error is within the target.
    """
    set_log_levels({"pymor": "ERROR"})
    np.seterr(all="ignore")  # small DEIM models blow up
    full, rows = _full_model(cells), []
    runs = [(full.solve(member), full.parameters.parse(member)) for member in training]
    finals = [full.solve(member)[-1].copy() for member in members]
    for windows, counts in SIZES.items():
        bases, steps = [], cells // windows
        for first in range(0, cells, steps):
            states, rates = full.solution_space.empty(), full.solution_space.empty()
            for run, mu in runs:
                states.append(some := run[first : first + steps + 1 : 2])
                rates.append(full.operator.apply(some, mu))
            modes = pod(states, modes=counts[-1], rtol=1e-12)[0]
            bases.append((modes, *deim(rates, modes=2 * counts[-1], rtol=1e-12)[:2]))
        for count in counts:
            model = Windowed(full, bases, count)
            worst = max(model.error(member, final) for member, final in zip(members, finals, strict=True))
            if worst <= target or count == counts[-1]:
                rows.append(
                    (windows, count, worst, median(partial(timed, partial(model.solve, members[0])), 5))
                )
                break
    return rows
