"""`dae` and `galerkin` on systems and with ends, against independent and exact solutions."""

from functools import cache

import numpy as np
import pytest
import truth
from flows import OPEN, WALLS, orders, points, solve, tube, water
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from stepping.test_integrators import AVAILABLE, each, options

import relaxpetsc as rp

G = 9.81
SCHEMES = pytest.mark.parametrize("scheme", ["dae", "galerkin"])
DAM = {"initial": "h=where(x < 0.5, 1, 0.5); q=0", "domain": (0, 1)}
PULSING = rp.Problem(initial=1, left="u=1 + 0.3*sin(6*t)", right="outflow", domain=(0, 1), t_end=0.5)


@cache
def relaxed_water(epsilon, speed, t_end):
    """h over a wavy bed with a wind, by Fourier's method. It is the surface that relaxation smooths."""
    x, wave = np.arange(64) / 32 - 1, 1j * np.pi * np.arange(33)
    bed = 0.1 * np.cos(np.pi * x)

    def slope(values):
        return np.fft.irfft(wave * np.fft.rfft(values))

    def flux(surface, q):
        return np.array([q, q * q / (surface - bed) + G * (surface - bed) ** 2 / 2])

    def rate(t, state):
        u, v = state.reshape(2, 2, -1)
        source = [0 * x, np.sin(np.pi * x - 9 * t) - G * (u[0] - bed) * slope(bed)]
        return np.ravel([source - slope(v), (flux(*u) - v) / epsilon - speed**2 * slope(u)])

    start = np.array([1 + 0.1 * np.sin(np.pi * x), 0.2 + 0 * x])
    end = solve_ivp(rate, (0, t_end), np.ravel([start, flux(*start)]), rtol=1e-10, atol=1e-12).y[:64, -1]
    return (
        np.fft.irfft(np.fft.rfft(end - bed) * np.exp(wave / len(truth.X)), len(truth.X)) * len(truth.X) / 64
    )


WINDY = water(
    define="bed=0.1*cos(pi*x)",
    source="0; sin(pi*x - 9*t)",
    initial="surface=1 + 0.1*sin(pi*x); q=0.2",
    t_end=0.1,
)


@SCHEMES
def test_second_order_at_a_fixed_epsilon(scheme):
    runs = [solve(WINDY, n, scheme, epsilon=0.01, speed=4, options={"ts_dt": 0.1 / n}) for n in (25, 50, 100)]
    errors = np.array([truth.l1(run["h"](truth.X), relaxed_water(0.01, 4, 0.1)) for run in runs])
    assert (orders(errors) > 1.9).all() and errors[-1] < 1e-4
    assert max(run.mass_drift for run in runs) < 1e-14


def test_the_finite_volumes_solve_the_same_system():
    run = solve(WINDY, 50, "galerkin", epsilon=0.01, speed=4)
    true_error = truth.l1(run["h"](truth.X), relaxed_water(0.01, 4, 0.1))
    assert rp.compare(run, "finite-volume", cells=800).l1 == pytest.approx(true_error, rel=0.03)


@pytest.mark.parametrize(
    "ends", [{"left": "wall", "right": "outflow"}, {"left": "q=0.3*t", "right": "h=0.5"}]
)
def test_they_share_the_ends_and_serve_lumped_too(ends):
    problem = water(**DAM, **ends, t_end=0.25)
    assert rp.compare(solve(problem, 100, "dae", epsilon=4e-3), "finite-volume").l1 < 3e-4
    coarse, fine = (rp.compare(solve(problem, 800), "finite-volume", cells=n).l1 for n in (50, 200))
    assert fine < coarse / 2.5 and fine < 0.01 * 0.5  # of the jump


def pulse(x):
    """By the characteristics, which do not cross before t = 0.55."""

    def inflow(t):
        return 1 + 0.3 * np.sin(6 * t)

    return inflow(brentq(lambda t: inflow(t) * (0.5 - t) - x, 0, 0.5)) if x < 0.5 else 1.0


def reflection(x):
    """Water 1 deep meets a wall at 1 m/s, and a bore runs back."""
    depth = brentq(lambda h: (h - 1) * (G * (h + 1) / (2 * h)) ** 0.5 - 1, 1, 2)
    return depth if x > 1 - 0.15 / (depth - 1) else 1.0


# For any viscosity a shock's error is of first order, a fan's goes as epsilon log epsilon, and a contact's as
# its square root. These coarse grids are short of the fan's limit.
@pytest.mark.parametrize(
    "problem, exact, scheme, order",
    [
        (water(**DAM, **OPEN, t_end=0.1), None, "dae", 0.65),
        (tube((1, 0, 1), (0.125, 0, 0.1), 0.2), None, "galerkin", 0.5),
        (PULSING, pulse, "dae", 0.75),
        (
            water(initial="h=1; v=1", domain=(0, 1), t_end=0.15, left="outflow", right="wall"),
            reflection,
            "galerkin",
            0.95,
        ),
        (
            water(initial="h=1; v=-1", domain=(0, 1), t_end=0.15, left="wall", right="outflow"),
            lambda x: reflection(1 - x),
            "dae",
            0.95,
        ),
    ],
)
def test_convergence_as_epsilon_falls(problem, exact, scheme, order):
    x, runs = points(problem, 2000), [solve(problem, cells, scheme) for cells in (40, 160)]
    word, expected = problem.quantities[0], exact and np.vectorize(exact)(x)
    errors = [abs(run[word](x) - expected).mean() if exact else rp.compare(run).l1 for run in runs]
    assert truth.slope([run.epsilon for run in runs], errors) > order and errors[1] < 0.02


@SCHEMES
def test_waves_leave_an_outflow_with_no_drift(scheme):
    def mismatch(h):
        return 2 * (G**0.5 - (G * h) ** 0.5) - (h - 0.5) * (G * (h + 0.5) / h) ** 0.5

    depths = solve(water(**DAM, **OPEN, t_end=4), 24, scheme, frames=5)["h"].u  # ten crossings after t = 1
    assert abs(depths[2:] - brentq(mismatch, 0.5, 1)).max() < 1e-3
    assert abs(depths[4] - depths[2]).max() < 1e-5


@SCHEMES
def test_walls_keep_the_mass_and_the_energy(scheme):
    run = solve(tube((1, 0.3, 1), (0.5, 0, 0.4), 0.5, **WALLS), 31, scheme, frames=6)
    for word in ("rho", "E"):
        assert np.ptp(run[word].u.mean(axis=1)) < 1e-13
    assert abs(run.balance["m"]["unexplained"]) < 0.01 * run.balance["m"]["left"]


def test_a_lake_between_outflows_comes_to_rest_as_the_grid_is_refined():
    lake = water(
        initial="surface=1; q=0", define="bed=0.3*x + 0.2*sin(9*x)", domain=(0, 1), t_end=0.2, **OPEN
    )
    coarse, fine = (abs(solve(lake, n, "galerkin")["surface"].u - 1).mean() for n in (40, 80))
    assert fine < 0.6 * coarse and fine < 2e-3


def test_a_steep_river_keeps_its_normal_depth():
    depth = (2 * 0.05 / 0.01**0.5) ** 0.6
    river = water(
        define="bed=900 - 0.01*x",
        initial=f"h={depth}; q=2",
        domain=(0, 5e3),
        t_end=300,
        left="q=2",
        right="outflow",
    )
    run = solve(river.at(manning=0.05), 50, "dae")
    np.testing.assert_allclose(run["h"].u, depth, rtol=1e-9)
    assert run.balance["h"]["left"] == pytest.approx(600, rel=1e-9)


def test_a_whisper_in_a_pipe_at_84_bar():
    """Half of a bump of one pascal runs each way, as it does in linear acoustics in any units."""
    common = {"domain": (0, 1e4), "t_end": 15, "left": "wall", "right": "outflow"}
    bump, method = "exp(-((x - 3e3)/800)^2)", {"epsilon": 0.1, "speed": 400}
    pipe = solve(
        rp.Problem(equation="gas-pipe", initial=f"p=84e5 + {bump}; v=0", **common), 100, "dae", **method
    )
    sound = rp.Problem(equation="acoustics", initial=f"p={bump}; v=0", **common).at(bulk=340**2)
    expected = solve(sound, 100, "dae", **method)["p"].u
    assert abs(pipe["p"].u - 84e5 - expected).max() < 1e-4 and expected.max() > 0.4


def test_x_has_no_seam_on_a_ring():
    problems = [
        rp.Problem(source="cos(pi*(x - t))", initial=0.3, domain=(a, a + 2), t_end=0.5) for a in (-1, 0)
    ]
    first, second = (solve(each, 20, "galerkin", speed=1, epsilon=0.05).u[0] for each in problems)
    assert abs(np.roll(first, 10) - second).max() < 1e-12 and np.ptp(first) > 0.5


SHORT = water(
    initial="h=1 + x/9; q=0.1",
    source="0; cos(300*t)",
    domain=(0, 1),
    t_end=0.004,
    left="q=0.1 + sin(300*t)/9",
    right="outflow",
)


def short_run(settings):
    return solve(SHORT, 8, "dae", speed=5, epsilon=0.01, options=settings).coefficients()


@cache
def converged():
    return short_run({"ts_type": "rk", "ts_rk_type": "4", "ts_dt": SHORT.t_end / 200})


@each(AVAILABLE)
def test_every_integrator_keeps_its_order_with_data_in_t(integrator):
    """Up to the third, since the quadrature of an end's zones is no smoother than that in t."""
    tight = {"snes_rtol": 1e-12, "snes_stol": 1e-13} if integrator.form in ("implicit", "solved") else {}
    counts = (8, 16) if integrator.order < 3 else (3, 6)
    errors = [
        abs(short_run(options(integrator, ts_dt=SHORT.t_end / n, **tight)) - converged()).max()
        for n in counts
    ]
    assert orders(np.array(errors))[0] > min(integrator.order, 3) - 0.4 or errors[1] < 1e-8


@SCHEMES
@pytest.mark.parametrize("ends", [WALLS, {"left": "q=0.1", "right": "outflow"}])
def test_other_solvers_agree_with_the_direct_one(scheme, ends):
    problem, steps = (
        water(**DAM, **ends, t_end=0.01),
        {"ts_dt": 1 / 640, "ts_type": "cn"},
    )  # onto singular times
    others = [{}, {"pc_type": "lu"}, {"pc_type": "pbjacobi", "ksp_gmres_restart": 200}, {"ksp_type": "gmres"}]
    direct, *runs = (
        solve(problem, 16, scheme, speed=5, options=steps | each).coefficients() for each in others
    )
    np.testing.assert_allclose(runs, [direct] * 3, atol=1e-7)


@pytest.mark.parametrize("settings", [{"ts_dt": 0.01}, {"ts_type": "bdf", "ts_rtol": 1e-3}])
def test_steps_that_cross_many_cells_still_feel_the_ends(settings):
    run, x = solve(PULSING, 400, "galerkin", options=settings), points(PULSING, 500)
    assert abs(run(x) - np.vectorize(pulse)(x)).mean() < 0.01


def test_the_defaults_come_from_the_waves_that_develop():
    run = rp.solve(tube((1, 0, 1), (0.125, 0, 0.1), 0.01), scheme="dae", no_estimate=True)
    assert 2.19 < run.speed < 2.7  # behind the shock; in the data the fastest wave has 1.18
    assert rp.solve(PULSING, cells=16, rho=0.1, no_estimate=True).scheme == "dae"


def test_a_wave_that_outruns_the_speed_is_reported():
    with pytest.warns(rp.RelaxWarning, match=r"speed of 2\.\d+, and outruns the relaxation speed 2,"):
        solve(tube((1, 0, 1), (0.125, 0, 0.1), 0.05), 50, "galerkin", speed=2)


@pytest.mark.parametrize(
    "problem, method, words",
    [
        (water(initial="h=(x < 0); q=0", t_end=0.1, **OPEN), {}, "depth all but vanishes.*--scheme lumped"),
        (tube((1, -4, 0.4), (1, 4, 0.4), 0.1), {}, "all but vanishes.*--scheme lumped"),
        (PULSING, {"epsilon": 0}, "positive --epsilon"),
        (PULSING, {"epsilon": 5}, "ends cannot hold"),
    ],
)
def test_refusals(problem, method, words):
    with pytest.raises(rp.InputError, match=words):
        solve(problem, 50, "dae", **method)


def test_the_estimate_and_an_accuracy_hold():
    problem = water(initial="h=where(x < 500, 10, 4); q=0", domain=(0, 1000), t_end=30, **OPEN)
    run = rp.solve(problem, scheme="galerkin", accuracy=0.1)
    true_error = max(rp.compare(run[word]).l1_of_variation for word in "hq")
    assert 0.03 < true_error < 0.1 and run.estimated_error == pytest.approx(true_error, rel=0.3)
    assert run.error_cause == "epsilon"


@pytest.mark.parametrize("ends", [{"left": "wall", "right": "outflow"}, {"left": "outflow", "right": "wall"}])
def test_a_wall_is_the_middle_of_a_symmetric_problem(ends):
    """The source and the friction on a slope also act in the gap, on both of its sides."""
    common = {"define": "bed=-abs(x)/9", "source": "0; sin(x)", "initial": "h=1; q=x/2", "t_end": 0.2}
    half = water(**common, **ends, domain=(0, 1) if ends["left"] == "wall" else (-1, 0))
    runs = [
        solve(problem.at(manning=0.1), cells, "galerkin", speed=5, epsilon=0.01)["q"]
        for problem, cells in ((half, 20), (water(**common, **OPEN), 40))
    ]
    np.testing.assert_allclose(runs[0].u[0], runs[1](runs[0].x), atol=1e-4)


@pytest.mark.parametrize("scheme", ["lumped", "dae"])
@pytest.mark.parametrize("word", ["speed", "cells", "spacing", "place", "gap"])
def test_a_parameter_may_have_any_name(scheme, word):
    road = {"initial": 0.2, "left": "u=0.4", "right": "outflow", "t_end": 0.3}
    named, typed = (
        rp.Problem(flux=f"{word}*u*(1 - u)", **road).at(**{word: 2}),
        rp.Problem(flux="2*u*(1 - u)", **road),
    )
    np.testing.assert_allclose(solve(named, 16, scheme).u, solve(typed, 16, scheme).u, atol=1e-9)
