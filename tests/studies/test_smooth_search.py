"""The short search and intervals of a model with no fronts, and when they give way to the full ones."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from relaxpetsc.studies.fitting.intervals import spread_of
from relaxpetsc.studies.fitting.search import Misfit, minimise

T = np.linspace(0, 1, 60)


class Data(SimpleNamespace):
    def __len__(self):
        return len(self.value)


def fitted(model, true, is_smooth=True):
    value = model(np.array([true]))[0] + np.random.default_rng(0).normal(0, 0.02, len(T))
    misfit = Misfit(model, Data(value=value, sigma=0 * T, quantity=np.zeros(len(T), int)), robust=False)
    assert minimise(misfit, len(true), 0, is_smooth)
    return misfit, spread_of(misfit, 1.0, 0, is_smooth), value


def test_a_line_gets_the_textbooks_intervals_from_few_members():
    model, true = lambda places: places[:, :1] + places[:, 1:] * T, [0.3, -0.2]
    misfit, spread, value = fitted(model, true)
    line, quantile = stats.linregress(T, value), stats.t.ppf(0.975, len(T) - 2)
    centre, half = (
        np.array([line.intercept, line.slope]),
        quantile * np.array([line.intercept_stderr, line.stderr]),
    )
    assert np.r_[spread.lows, spread.highs] == pytest.approx(np.r_[centre - half, centre + half], abs=1e-4)
    assert len(misfit.history()[0]) < len(fitted(model, true, is_smooth=False)[0].history()[0]) / 2


@pytest.mark.parametrize("true", [-0.83, 0.11, 0.57])
def test_many_minima_still_get_the_wide_search(true):
    misfit, _, _ = fitted(lambda places: np.sin((45 + 40 * places) * T), [true])
    assert misfit.best()[0] == pytest.approx(true, abs=1e-3)


def test_a_misfit_that_is_no_parabola_is_still_sampled():
    def cubed(places):
        return places**3 + 0 * T

    short, full = (fitted(cubed, [0.12], is_smooth)[1] for is_smooth in (True, False))
    assert short.lows[0] < 0.12 and np.r_[short.lows, short.highs] == pytest.approx(
        np.r_[full.lows, full.highs], abs=0.04
    )
