"""The problems on which we race PyClaw, and the error of a solver's cell averages on each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import relaxpetsc as rp
from relaxpetsc.problem.problem import initial_values
from relaxpetsc.schemes.cells.exact import exact_state
from relaxpetsc.schemes.hats.exact import exact

_POINTS = 2**21


@dataclass(frozen=True)
class Contest:
    """`problem` has the parameter a. A timed call changes it a little, so that none is a repeat."""

    law: str
    problem: rp.Problem

    @cached_property
    def _integrals(self):
        """Of the initial variables, and of the first one at the end, from the left end to each fine edge."""
        edges = np.linspace(*self.problem.domain, _POINTS + 1)
        x, setup = (edges[1:] + edges[:-1]) / 2, rp.solve(self.problem, cells=8, **OURS).frames.setup
        final = (
            exact(setup, self.problem.t_end, x)
            if self.problem.is_periodic_scalar
            else exact_state(setup)(x)[0]
        )
        rows = [*(initial_values(self.problem, word, x) for word in self.problem.variable_names), final]
        return edges, np.cumsum(np.pad(rows, ((0, 0), (1, 0))), axis=1) * (edges[1] - edges[0])

    def _averages(self, rows, cells, offset=0.0):
        """Over cells that start `offset` of one from the left end, round the ring."""
        (start, end), (fine, _) = self.problem.domain, self._integrals
        width = (end - start) / cells
        laps, edges = np.divmod(width * (np.arange(cells + 1) + offset), end - start)
        return (
            np.array([np.diff(np.interp(start + edges, fine, row) + laps * row[-1]) for row in rows]) / width
        )

    def initial(self, cells):
        return self._averages(self._integrals[1][:-1], cells)

    def error(self, values, offset=0.0):
        """In L1, of the first variable's averages at the end time."""
        (truth,) = self._averages(self._integrals[1][-1:], len(values), offset)
        return float(np.abs(values - truth).mean() * np.ptp(self.problem.domain))


OURS = {"scheme": "lumped", "epsilon": 0, "no_estimate": True}


def best_settings(problem):
    return OURS | ({"drift": "middle"} if problem.is_periodic_scalar else {})


def _partition(law, initial, t_end):
    flux = "u*(1 - u)" if law == "traffic" else None
    return Contest(law, rp.Problem(flux=flux, initial=initial, t_end=t_end).at(a=1))


def _tube(law, initial, t_end):
    ends = {"left": "outflow", "right": "outflow"}
    return Contest(law, rp.Problem(equation=law, initial=initial, domain=(0, 1), t_end=t_end, **ends).at(a=1))


def _dam(place, high, low, t_end):
    return _tube("shallow-water", f"h=where(x < {place}, {high}*a, {low}); q=0", t_end)


def _gas(place, density, pressure, t_end):
    sides = f"rho=where(x < {place}, a, {density}); v=0; p=where(x < {place}, 1, {pressure})"
    return _tube("euler", sides, t_end)


# Each kind has several data and end times, so that no shock sits luckily on the grid.
CONTESTS = {
    "scalar shocks": [
        _partition("burgers", "0.5 + a*sin(pi*x)", 1.0),
        _partition("burgers", "0.31 + 0.87*a*sin(pi*x) + 0.2*cos(2*pi*x)", 0.73),
        _partition("burgers", "a*box(x, 0.013, 0.541) - 1", 0.617),
        _partition("traffic", "0.2 + 0.63*a*box(x, -0.517, 0.029)", 1.07),
        _partition("traffic", "0.41 + 0.3*a*sin(pi*x)", 1.37),
    ],
    "dam break": [_dam(0.5, 2, 1, 0.1), _dam(0.471, 1, 0.2, 0.131), _dam(0.523, 1.5, 0.6, 0.093)],
    "Sod's tube": [_gas(0.5, 0.125, 0.1, 0.2), _gas(0.437, 0.125, 0.1, 0.261), _gas(0.481, 0.2, 0.15, 0.173)],
    "smooth, before the shock": [
        _partition("burgers", "0.5 + a*sin(pi*x)", 0.2),
        _partition("traffic", "0.41 + 0.3*a*sin(pi*x)", 0.31),
    ],
}
