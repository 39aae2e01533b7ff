import math

import numpy as np
import pytest
import truth
from truth import X, l1

import relaxpetsc as rp

SMOOTH = rp.Problem()
coarse = pytest.mark.filterwarnings("ignore:.*too coarse")


@pytest.mark.parametrize(("cells", "bound"), [(160, 8e-3), (320, 4e-4), (640, 1.5e-4)])
def test_smooth_against_the_relaxation_solution(cells, bound):
    solution = rp.solve(SMOOTH, cells=cells, speed=2)
    assert l1(solution(X), truth.relaxation(1, 1e-3)) < bound
    assert solution.mass_drift < 1e-12 and solution.times[-1] == 1


@pytest.mark.parametrize("cells", [125, 166, 167, 249, 250])
def test_default_step_avoids_resonance_with_the_singular_times(cells):
    """On these grids a step of epsilon moves the families by nearly a simple fraction of a cell."""
    assert l1(rp.solve(SMOOTH, cells=cells, speed=2)(X), truth.relaxation(1, 1e-3)) < 8e-3


def test_a_resonant_step_is_reported():
    with pytest.warns(rp.RelaxWarning, match="singular times"):
        rp.solve(rp.Problem(t_end=0.1), cells=250, speed=2, options={"ts_type": "beuler", "ts_dt": 1e-3})


@pytest.mark.filterwarnings("ignore:the estimated error")
def test_a_coarse_grid_runs_with_advice_that_works():
    with pytest.warns(rp.RelaxWarning, match="--cells 125 or more, --epsilon 0.00313"):
        assert l1(rp.solve(SMOOTH, cells=40, speed=2)(X), truth.relaxation(1, 1e-3)) < 0.15
    for advice in ({"cells": 126}, {"cells": 40, "epsilon": 0.00313}):
        rp.solve(rp.Problem(t_end=0), speed=2, **advice)


def damping(u):
    return -0.5 * u


@pytest.mark.parametrize("source", [None, damping])
@pytest.mark.parametrize("scheme", ["dae", "galerkin", "lumped"])
def test_second_order_in_the_cell_width(scheme, source):
    problem, sizes = rp.Problem(source=source and "-k*u", t_end=0.4, parameters={"k": 0.5}), [60, 120, 240]
    expected = truth.relaxation(0.4, 0.02, source=source, modes=512, steps=800)
    errors = [
        l1(rp.solve(problem, cells=n, scheme=scheme, epsilon=0.02, speed=2)(X), expected) for n in sizes
    ]
    assert truth.slope(sizes, errors) == pytest.approx(-2, abs=0.15) and errors[-1] < 3e-4


def test_mass_drift_is_the_change_in_the_mean():
    solution = rp.solve(rp.Problem(source="-k*u", t_end=0.2).at(k=0.5), frames=3)
    assert solution.mass_drift == pytest.approx(0.5 * (1 - math.exp(-0.1)), rel=1e-6)


def test_a_linear_flux_is_carried_exactly_round_the_ring_many_times():
    problem = rp.Problem(flux="u", initial="sin(pi*x)", t_end=41.0)
    solution = rp.solve(problem, cells=40, speed=1, epsilon=0.1)
    assert np.abs(solution(X) - np.sin(np.pi * (X - 41))).max() == pytest.approx(2.06e-3, rel=0.03)


@coarse
def test_any_interval_is_a_rescaling():
    stretched = rp.Problem(initial="0.5 + sin(pi*(x - 13)/3)", domain=(10, 16), t_end=0.6)
    expected = rp.solve(rp.Problem(t_end=0.2), cells=160)(X)
    np.testing.assert_allclose(rp.solve(stretched, cells=160, epsilon=3e-3)(13 + 3 * X), expected, atol=1e-5)


def test_transport_with_a_source():
    problem = rp.Problem(source="2*u^2 + u", initial="box(x, -0.5, 0.5)*(exp(-4*x^2) - exp(-1))", t_end=0.5)
    start = np.maximum(np.exp(-4 * ((X + 0.5) % 2 - 1) ** 2) - np.exp(-1), 0)
    expected = start / (np.exp(-0.5) - 2 * start * (1 - np.exp(-0.5)))
    for cells, error in ((30, 9.0e-3), (100, 7.1e-4)):
        solution = rp.solve(problem, scheme="transport", cells=cells)
        assert np.linalg.norm(solution(X) - expected) / np.linalg.norm(expected) == pytest.approx(
            error, rel=0.02
        )
        assert rp.compare(solution).relative_l2 == pytest.approx(error, rel=0.02)
    with pytest.raises(rp.RunError, match=r"t = 0\.[56]"):
        rp.solve(rp.Problem(source=problem.source, initial=problem.initial), scheme="transport")


def test_transport_takes_its_speed_from_a_linear_flux():
    solution = rp.solve(rp.Problem(flux="-2*u", t_end=0.3), scheme="transport")
    np.testing.assert_allclose(solution(X), truth.smooth(X + 0.6), atol=1e-4)
    with pytest.raises(rp.InputError, match="one speed"):
        rp.solve(rp.Problem(flux="u^2"), scheme="transport")


def test_callables_match_expressions():
    expected = rp.solve(rp.Problem(t_end=0.1), speed=2)(X)
    traced = rp.Problem(flux=lambda u: u**2 / 2, initial=lambda x, b: b + np.sin(np.pi * x), t_end=0.1).at(
        b=0.5
    )
    opaque = rp.Problem(
        flux=lambda u: math.pow(u, 2) / 2, initial=lambda x: 0.5 + math.sin(math.pi * x), t_end=0.1
    )
    for problem in (traced, opaque):
        np.testing.assert_allclose(rp.solve(problem, speed=2)(X), expected, atol=1e-10)


@pytest.mark.parametrize("square", [np.square, lambda u: math.pow(u, 2)], ids=["traced", "tabulated"])
def test_a_closure_over_a_changed_number_compiles_nothing(square):
    from relaxpetsc.expressions import compiler

    def solve(c):
        problem = rp.Problem(flux=lambda u: c * square(u) / 2, source=lambda u: -u / c, t_end=0.1)
        return rp.solve(problem, scheme="lumped", epsilon=0)(X)

    solve(1.0)
    before = len(compiler._loaded)
    for c in (1.3, 2.0):
        decay = math.exp(-0.1 / c)
        assert l1(solve(c), decay * truth.burgers_sine(X, c * c * (1 - decay))) < 2e-4
    assert len(compiler._loaded) == before


def test_renamed_parameters_share_a_kernel_and_keep_their_values():
    from relaxpetsc.expressions import compiler

    def error(scale, shift):
        problem = rp.Problem(flux=f"{scale}*u^2 + {shift}*u", t_end=0.1).at(**{scale: 0.5, shift: 0.2})
        return l1(rp.solve(problem, scheme="lumped", epsilon=0)(X), truth.burgers_sine(X - 0.02, 0.1))

    assert error("a", "b") < 2e-4
    before = len(compiler._loaded)
    assert error("c", "d") < 2e-4 and len(compiler._loaded) == before
    assert error("b", "a") < 2e-4


@coarse
def test_the_speed_covers_the_whole_range_of_the_data():
    """Buckley and Leverett's f' is zero at both values that this data takes."""
    problem = rp.Problem(flux="u^2/(u^2 + (1 - u)^2)", initial="box(x, 0, 0.5)", t_end=0)
    assert rp.solve(problem, scheme="lumped").speed == 2
    with pytest.raises(rp.InputError, match="least that will do is 2;"):
        rp.solve(problem, speed=1.99)


@pytest.mark.parametrize("scheme", ["dae", "galerkin", "lumped"])
def test_a_source_that_outruns_the_speed_is_reported(scheme):
    problem = rp.Problem(source="-k*u", t_end=0.2).at(k=-1)
    assert rp.solve(problem, scheme=scheme).speed >= 1.5 * math.exp(0.2)
    with pytest.warns(rp.RelaxWarning, match="source has driven u.*--speed 1.84"):
        rp.solve(problem, scheme=scheme, speed=1.6)


@pytest.mark.parametrize("scheme", ["dae", "galerkin", "lumped", "transport"])
@pytest.mark.parametrize("value", [0, 3])
def test_constant_data_stays_constant(scheme, value):
    solution = rp.solve(rp.Problem(initial=str(value), t_end=0.02), scheme=scheme, cells=20)
    np.testing.assert_allclose(solution(X), value, atol=1e-12)


@coarse
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"options": {"ts_max_steps": 5}}, "limit of 5 steps was reached at t = 0.00"),
        ({"options": {"ts_max_steps": 5}, "scheme": "lumped"}, "limit of 5 steps"),
        ({"options": {"snes_max_it": 0}}, "Newton's method failed"),
        ({"options": {"ts_type": "euler", "ts_dt": 0.01}}, "blew up by t = 0.0"),
        ({"options": {"pc_type": "none", "ksp_max_it": 1}}, "linear solve failed"),
        ({"cells": 40, "speed": 2, "regularisation": "constant"}, "--rho"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*true bounds")
def test_failures_say_when_and_what_to_change(settings, words):
    with pytest.raises(rp.RunError, match=words):
        rp.solve(SMOOTH, **settings)
