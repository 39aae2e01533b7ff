"""Where a single law's flux has its extremum, which is a road's capacity. Demand and supply need that."""

import numpy as np

from ...expressions.algebra import together
from ..cells.setup import CellSetup
from .cuts import Cuts

_SIZES = np.geomspace(1e-12, 1e12, 193)  # of a single law's variable, among which an extremum is sought


def shape_of_the_flux(setup: CellSetup, cuts: Cuts) -> tuple[float, float, float, float]:
    """For a single law, returns 1 if the flux has a maximum, -1 for a minimum, and 0 for neither.

    Then come the sign of its slope if that is always the same, and the start and span of values in which
    the extremum nearest to the data lies, at every place.
    """
    law, u, t_end = setup.law, np.r_[-_SIZES[::-1], 0, _SIZES], setup.problem.t_end
    low, high = setup.data_range
    x = np.r_[np.linspace(*law.domain, 33), cuts.lows[:256], cuts.highs[:256]]
    t = t_end * (np.arange(8) * 0.618 % 1 if "t" in together(law.system.flux).names else np.zeros(1))
    slopes = law(law.system.jacobian[0], x[:, None, None], t[:, None], [u])[0].reshape(-1, len(u))
    signs = np.sign(np.nan_to_num(slopes))
    firsts, stops, bends = list[float](), list[float](), list[float]()
    for row in np.unique(signs, axis=0):
        moving = np.flatnonzero(row)
        turns = np.flatnonzero(np.diff(row[moving]))
        if len(turns):
            before, after = u[moving[turns]], u[moving[turns + 1]]
            nearest = int(np.maximum(before - high, low - after).argmin())
            firsts.append(before[nearest])
            stops.append(after[nearest])
            bends.append(row[moving[turns[nearest]]])
    in_data = signs[:, max(np.searchsorted(u, low) - 1, 0) : np.searchsorted(u, high) + 1]
    direction = float(in_data.max() > 0) - float(in_data.min() < 0)
    if len(set(bends)) != 1:
        return 0.0, direction, 0.0, 0.0
    return bends[0], direction, min(firsts), max(stops) - min(firsts)
