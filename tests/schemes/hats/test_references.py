import numpy as np
import pytest
import truth
from truth import X, l1

import relaxpetsc as rp
from relaxpetsc.parallel.runtime import MPI
from relaxpetsc.problem.method import Method
from relaxpetsc.schemes.hats.exact import exact
from relaxpetsc.schemes.hats.finite_volume import finite_volume
from relaxpetsc.schemes.planning import prepare
from relaxpetsc.stepping.watch import Watch


def setup_of(problem, **method):
    return prepare([problem], Method(scheme="lumped", **method))[0]


@pytest.mark.parametrize("time", [0, 0.2, 1, 7.3])
def test_exact_burgers(time):
    np.testing.assert_allclose(exact(setup_of(rp.Problem()), time, X), truth.burgers_sine(X, time), atol=1e-7)


@pytest.mark.parametrize(
    ("text", "flux", "left", "right"),
    [
        ("u*(1 - u)", lambda u: u * (1 - u), 0.9, 0.2),
        ("exp(u)", np.exp, -1, 0.5),
        ("u^4", lambda u: u**4, 0.8, -0.6),
        ("abs(u)", np.abs, -1, 1),
        ("-u", np.negative, 0, 1),
    ],
)
def test_exact_riemann_problems(text, flux, left, right):
    setup = setup_of(rp.Problem(flux=text, initial=f"where(x < 0, {left}, {right})"))
    np.testing.assert_allclose(
        exact(setup, 0.2, X), truth.two_riemann_problems(flux, left, right, X, 0.2), atol=1e-3
    )


def test_exact_after_a_fan_has_caught_its_shock():
    """The box becomes a triangle of the same area, whose front is at sqrt(t)."""
    setup = setup_of(rp.Problem(initial="box(x, -1, -0.5)"))
    np.testing.assert_allclose(exact(setup, 2.25, X), np.where(X < 0.5, (X + 1) / 2.25, 0), atol=1e-9)


@pytest.mark.parametrize("problem", [{"flux": "u^3"}, {"source": "-k*u", "parameters": {"k": 1}}])
def test_no_exact_solution(problem):
    with pytest.raises(rp.InputError, match="--reference finite-volume"):
        rp.compare(rp.solve(rp.Problem(t_end=0, **problem), scheme="lumped"))


def damping(u):
    return -0.5 * u


@pytest.mark.parametrize(("order", "bound"), [(1, 1.5e-2), (2, 2e-4)])
def test_order_of_the_finite_volumes(order, bound):
    setup = setup_of(rp.Problem(source="-u/2"), epsilon=0.02, speed=2)
    sizes, expected = [100, 200, 400], truth.relaxation(0.4, 0.02, source=damping, modes=512, steps=800)
    errors = [l1(finite_volume(setup, 0.4, n, order, MPI.COMM_SELF, Watch())(X), expected) for n in sizes]
    assert truth.slope(sizes, errors) == pytest.approx(-order, abs=0.15) and errors[-1] < bound


def test_norms_name_what_they_are_against():
    solution = rp.solve(rp.Problem(t_end=0.2), cells=128, scheme="lumped")
    difference, errors = solution(X) - truth.burgers_sine(X, 0.2), rp.compare(solution, "exact")
    expected = 2 * np.abs(difference).mean(), np.sqrt(2 * np.mean(difference**2)), np.abs(difference).max()
    assert (errors.l1, errors.l2, errors.max) == pytest.approx(expected, rel=1e-4)
    assert "entropy" in errors.against and "order 1" in rp.compare(solution, "finite-volume", order=1).against
