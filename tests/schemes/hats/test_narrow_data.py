"""Data that even samples would miss, or take for a pole."""

import math

import numpy as np
import pytest

import relaxpetsc as rp

OF_UNIT_MASS = [
    "exp(-((x - a)/w)^2) / (w*sqrt(pi))",
    "2^(-((x - a)/w)^2) / (w*sqrt(pi/log(2)))",
    "sech((x - a)/w)^2 / (2*w)",
    "w^3*2/pi / ((x - a)^2 + w^2)^2",
    "w^3*2/pi * ((x - a)^2 + w^2)^-2",
    "(tanh((x - a)/w) - tanh((x - a)/w - 9)) / (18*w)",
    "max(0, 1 - abs(x - a)/w) / w",
    "max(0, 1 - ((x - a)/w)^2) * 0.75/w",
    "((x - a)^2 < w^2) / (2*w)",
]


def mass(initial, **parameters):
    problem = rp.Problem(flux="u", initial=initial, t_end=0, parameters=parameters)
    return 2 * rp.solve(problem, scheme="lumped", epsilon=0, no_estimate=True)(np.arange(320) / 160).mean()


@pytest.mark.parametrize("width", [1e-3, 5e-5, 1e-9])
@pytest.mark.parametrize("initial", OF_UNIT_MASS)
def test_a_narrow_bump_keeps_its_mass(initial, width):
    assert mass(initial, a=0.1231, w=width) == pytest.approx(1, rel=1e-5)


def test_so_does_one_of_a_function_that_can_only_be_sampled():
    assert mass(lambda x: math.exp(-(((x - 0.1231) / 5e-5) ** 2))) == pytest.approx(5e-5 * math.sqrt(math.pi))


@pytest.mark.parametrize("pole", ["1e-12/(x - 0.3)", "1e9/x^2", "1e5 + 1/x"])
def test_a_pole_is_refused_at_any_size(pole):
    with pytest.raises(rp.InputError, match="unbounded near x = 0|not finite"):
        mass(pole)
