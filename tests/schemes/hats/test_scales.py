"""The answer does not depend on the units, on where the road starts, or on a level under the wave."""

import numpy as np
import pytest
import truth
from scipy.optimize import least_squares
from truth import X
from units import CHANGES, Units

import relaxpetsc as rp

METHODS = {
    "dae": {},
    "dae, odd": {"cells": 49},
    "dae, adaptive": {"options": {"ts_type": "bdf", "ts_rtol": 1e-7}},
    "dae, assembled": {"options": {"pc_type": "lu"}},
    "dae, the paper's": {"options": {"ts_type": "semi-implicit"}},
    "galerkin": {"scheme": "galerkin"},
    "galerkin, explicit": {"scheme": "galerkin", "options": {"ts_type": "rk", "ts_rtol": 1e-7}},
    "lumped": {"scheme": "lumped"},
    "lumped, limited": {"scheme": "lumped", "epsilon": 1e-3},
    "transport": {"scheme": "transport"},
}


@pytest.mark.parametrize("damping", [0, 0.7])
@pytest.mark.parametrize("name", METHODS)
def test_every_scheme_in_any_units(name, damping):
    method = {"cells": 48, "epsilon": 0.02, "no_estimate": True} | METHODS[name]

    def solve(units):
        problem = units.problem(damping, linear=name == "transport")
        return rp.solve(problem, **method | {"epsilon": method["epsilon"] * units.time})

    # A level moves a tolerance by a factor of a few, and other units move the paper's rho.
    tolerance = 2e-4 if "ts_rtol" in str(method) or "paper" in name else 1e-7
    expected = solve(Units())(X)
    for units in CHANGES:
        np.testing.assert_allclose(units.plain(solve(units)), expected, atol=tolerance, err_msg=str(units))


@pytest.mark.parametrize("reference", ["exact", "finite-volume"])
def test_the_references_in_any_units(reference):
    def error(units):
        solution = rp.solve(units.problem(), scheme="lumped", cells=48, epsilon=0.02 * units.time)
        return rp.compare(solution, reference).l1 / (units.length * units.height)

    np.testing.assert_allclose([error(units) for units in CHANGES], error(Units()), rtol=1e-4)


@pytest.mark.parametrize("scheme", ["dae", "galerkin", "lumped"])
def test_default_settings_in_any_units(scheme):
    expected = truth.burgers_sine(X, 0.4)
    for units in CHANGES:
        solution = rp.solve(units.problem(jump=0), scheme=scheme)
        assert truth.l1(units.plain(solution), expected) < 0.015 and solution.steps < 1000, units


def test_the_speed_of_sound():
    u = rp.solve(rp.Problem(initial="340*(0.5 + sin(pi*x))", t_end=1 / 340))(X)
    assert truth.l1(u / 340, truth.burgers_sine(X, 1)) < 0.012
    assert (u.min(), u.max()) == pytest.approx((-80.4, 420.4), abs=4)


def test_traffic_in_kilometres_and_hours():
    """The queue's fan, u = 75 - 15 (x - 6), has met its shock and worn the peak down to 103.4."""
    road = rp.Problem(flux="100*u*(1 - u/150)", initial="30 + 90*box(x, 4, 6)", domain=(0, 10), t_end=0.05)
    solution, x = rp.solve(road), np.linspace(4.4, 8.4, 50)
    assert solution(5 + 5 * X).max() == pytest.approx(103.4, abs=2.5)
    np.testing.assert_allclose(solution(x), 75 - 15 * (x - 6), atol=1.5)


@pytest.mark.parametrize("level", [-100, 1e5])
@pytest.mark.parametrize("scheme", ["dae", "galerkin", "lumped"])
def test_a_small_wave_on_a_fast_stream(scheme, level):
    solution = rp.solve(rp.Problem(initial=f"sin(pi*x) + {level}", t_end=0.2), scheme=scheme)
    expected = truth.burgers_sine(X - (level - 0.5) * 0.2, 0.2) - 0.5
    assert truth.l1(solution(X) - level, expected) < 8e-3 and solution.steps < 500
    assert solution.drift == pytest.approx(level)
    assert rp.compare(solution).l1 == pytest.approx(truth.l1(solution(X) - level, expected), rel=0.01)
    assert rp.compare(solution, "finite-volume").l1 < 5e-4


@pytest.mark.parametrize("scheme", ["galerkin", "lumped"])
def test_a_damped_wave_at_the_speed_of_sound(scheme):
    """Relaxation has no viscosity here to speak of, but v lags behind the source."""
    problem = rp.Problem(flux="c*u", source="-k*u", initial="10 + sin(pi*x)", t_end=1 / 340).at(c=340, k=1000)
    u = rp.solve(problem, scheme=scheme)(X) * np.exp(1000 / 340)
    assert truth.l1(u, 10 + np.sin(np.pi * (X - 1))) < 0.03


def test_a_level_that_drowns_the_wave_in_round_off():
    with pytest.warns(rp.RelaxWarning, match="round-off.*departure from its level"):
        rp.solve(rp.Problem(initial="1e7 + sin(pi*x)", t_end=0.1), scheme="lumped")


@pytest.mark.parametrize(
    "problem",
    [
        {},
        {"t_end": 0},
        {"t_end": 1e-4},
        {"t_end": 3},
        {"initial": "3*sin(pi*x)", "t_end": 0.1},
        {"initial": "0.01*sin(pi*x)"},
        {"initial": "sin(x)", "domain": (0, 2 * np.pi), "t_end": 2},
        {"initial": "box(x, 0, 0.5) - 1", "t_end": 0.6},
        {"flux": "u*(1 - u)", "initial": "0.4 + 0.2*sin(pi*x)"},
        {"flux": "(u - 300)^2/2", "initial": "300.5 + sin(pi*x)", "t_end": 0.6},
        {"source": "-u/2"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*too coarse")
def test_the_customary_epsilon_stays_where_it_was_sound(problem):
    from relaxpetsc.problem.method import Method
    from relaxpetsc.schemes.planning import prepare

    (setup,) = prepare([rp.Problem(**problem)], Method())
    assert (setup.epsilon, setup.law.drift) == (1e-3, 0)


@pytest.mark.filterwarnings("ignore:.*estimated error")
def test_the_default_settings_change_gradually():
    """From a problem that keeps the customary epsilon to one that needs its own, and a drift."""
    family, levels = rp.Problem(initial="b + 0.3*sin(pi*x)", t_end=0.5), np.linspace(8, 30, 221)
    runs = [rp.solve(family.at(b=b), scheme="lumped", cells=1280) for b in levels]
    shapes = np.array([run(X + b / 2) - b for run, b in zip(runs, levels, strict=True)])
    assert (runs[0].epsilon, runs[0].drift) == (1e-3, 0) and runs[-1].drift == pytest.approx(30, abs=0.3)
    steps, whole = (
        np.abs(part).mean(axis=1).max() for part in (np.diff(shapes, axis=0), shapes - shapes[-1])
    )
    assert steps < 0.1 * whole


def test_an_adaptive_tolerance_follows_the_size_of_u():
    problem = rp.Problem(flux="c*u^2/2", initial="1e-6*(0.5 + sin(pi*x))", t_end=0.45).at(c=1e6)
    u = rp.solve(problem, speed=2, options={"ts_rtol": 1e-4})(X)
    assert truth.l1(1e6 * u, truth.relaxation(0.45, 1e-3, steps=2000)) < 1e-3


def test_a_seed_that_grows_a_billionfold_is_bounded():
    problem = rp.Problem(flux="u^2/2", source="30*u*(1 - u)", initial="1e-9", t_end=2)
    solution = rp.solve(problem, scheme="lumped", epsilon=0)
    assert solution.speed == pytest.approx(1) and solution(0.0) == pytest.approx(1)


def test_with_no_flux_nothing_spreads_in_any_unit_of_time():
    for unit in (1e-6, 1e6):
        problem = rp.Problem(flux="0", source="-k*u", initial="sin(pi*x)", t_end=unit).at(k=1 / unit)
        np.testing.assert_allclose(rp.solve(problem, scheme="lumped")(X), np.sin(np.pi * X) / np.e, atol=2e-3)


ROADS = {
    "plain": (rp.Problem(flux="v*u*(1 - u)", initial="0.4 + 0.2*sin(pi*x)"), X[::64], 1.0),
    "damped": (rp.Problem(flux="v*u*(1 - u)", source="-v*u", initial="0.4 + 0.2*sin(pi*x)"), X[::64], 1.0),
    "km/h": (
        rp.Problem(flux="v*u*(1 - u/150)", initial="30 + 90*box(x, 4, 6)", domain=(0, 10), t_end=0.05),
        5 + 5 * X[::64],
        100.0,
    ),
}


@pytest.mark.parametrize(
    ("name", "method", "starts"),
    [
        *((name, {"scheme": "lumped", "cells": 200}, (0.5, 0.7, 0.8, 1.0, 1.25, 1.5)) for name in ROADS),
        ("km/h", {}, (0.7, 1.25)),
        ("km/h", {"scheme": "galerkin"}, (0.8,)),
    ],
)
@pytest.mark.filterwarnings("ignore:the estimated error")
def test_least_squares_finds_the_speed_limit_from_every_start(name, method, starts):
    road, x, unit = ROADS[name]
    measured = rp.solve(road.at(v=0.93 * unit), **method)(x)
    for start in starts:
        found = least_squares(lambda v: rp.solve(road.at(v=v[0]), **method)(x) - measured, [start * unit])
        assert found.x[0] == pytest.approx(0.93 * unit, rel=1e-5)
