"""Scalar laws with ends, or with a flux or source in x and t."""

import warnings

import numpy as np
import pytest
from flows import OPEN, misses, orders, points, solve
from hypothesis import given, settings
from hypothesis import strategies as st

import relaxpetsc as rp


def test_second_order_with_a_source_in_x_and_t_up_to_the_ends():
    problem = rp.Problem(
        source="exp(2*(x - t)) - exp(x - t)",
        initial="exp(x)",
        domain=(0, 1),
        left="u=exp(-t)",
        right="outflow",
    )
    assert (orders(misses(problem, "u", lambda x: np.exp(x - 1), (50, 100, 200), np.max)) > 1.8).all()


def test_second_order_on_a_ring_with_a_flux_in_x_and_t():
    problem = rp.Problem(
        flux="(2 + sin(pi*(x - t)))*u",
        source="pi*cos(pi*(x - t))*(3 + 2*sin(pi*(x - t)))",
        initial="2 + sin(pi*x)",
    )
    assert (orders(misses(problem, "u", lambda x: 2 + np.sin(np.pi * (x - 1)), (200, 400, 800))) > 1.8).all()


def test_inflow_burgers_reaches_its_steady_state():
    problem = rp.load_case("inflow-burgers").problem.at(a=5.5, b=0.03)
    assert (
        misses(problem, "u", lambda x: np.sqrt(5.5**2 + 0.04 / 0.03 * np.expm1(0.03 * x)), [400], np.max)
        < 1e-4
    )


@pytest.mark.parametrize(
    "flux, initial, left, t_end",
    [
        ("u^2/2", "where(x<0.5,-1,1)", "outflow", 0.3),
        ("u^3", "where(x<0.2,1,-1)", "outflow", 0.2),
        ("(u^2-1)*(u^2-4)/4", "where(x<0.5,2,-2)", "outflow", 0.15),
        ("u^2/(u^2 + (1-u)^2/2)", 0, 1, 0.5),
        ("u*(1-u)", 0.1, 0.9, 1),
    ],
)
def test_riemann_problems_converge_to_the_entropy_solution(flux, initial, left, t_end):
    problem = rp.Problem(flux=flux, initial=initial, domain=(0, 1), t_end=t_end, left=left, right="outflow")
    coarse, fine = (rp.compare(solve(problem, cells)).l1 for cells in (100, 800))
    assert fine < coarse / 5 and fine < 6e-3


def test_the_exact_reference_is_the_cubics_known_wave():
    problem = rp.Problem(flux="u^3", initial="where(x<0,1,-1)", domain=(-1, 4), **OPEN)
    solution, x = solve(problem, 200), points(problem, 100_000)
    truth = np.where(x < 0.75, 1, -np.sqrt((x / 3).clip(0, 1)))
    assert rp.compare(solution).l1 == pytest.approx(5 * abs(solution(x) - truth).mean(), rel=0.01)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_jump_of_the_speed_limit_passes_the_slow_roads_capacity(mirrored):
    """In cars a kilometre, kilometres and hours. The mirrored road has the gaps between the cars."""
    queue = 75 * (1 + 0.5**0.5)

    def truth(x):
        return np.where(
            x > 0, (75 * (1 - x / 5)).clip(60, 75), np.where(x > 10 * (0.6 - queue / 150), queue, 60)
        )

    limit, density = ("where(x < 0, 50, 100)", 90) if mirrored else ("where(x < 0, 100, 50)", 60)
    road = rp.Problem(flux=f"{limit}*u*(1 - u/150)", initial=density, domain=(-10, 10), t_end=0.1, **OPEN)
    errors = misses(road, "u", (lambda x: 150 - truth(-x)) if mirrored else truth, (200, 800, 3200))
    assert (errors[1:] < errors[:-1] / 2.5).all() and errors[-1] < 0.2


def test_a_stiff_source_sets_no_step_limit():
    problem = rp.Problem(source="-k*(u - sin(x + t))*(1 + u^2)", initial="sin(x)", **OPEN)
    stiff = solve(problem.at(k=1e12), 200)  # its waves, of speed one, need 200 steps
    assert stiff.steps < 220 and abs(stiff.u - np.sin(stiff.x + 1)).max() < 5e-3


def test_a_stiff_exchange_conserves_and_finds_its_equilibrium():
    problem = rp.Problem(
        variables="a,b", flux="a; 0", source="1e9*(b - a); 1e9*(a - b)", initial="a=1 + sin(pi*x); b=a"
    )
    solution = solve(problem, 400)
    assert abs(solution["b"].u - 1 - np.sin(np.pi * (solution.x - 0.5))).max() < 1e-2
    assert solution["a"].u.mean() + solution["b"].u.mean() == pytest.approx(2, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*has no effect")
@settings(max_examples=25)
@given(st.lists(st.floats(0, 1), min_size=5, max_size=5), st.integers(4, 700))
def test_traffic_stays_within_its_data_and_is_all_counted(values, cells):
    road = rp.Problem(
        flux="u*(1-u)", initial="where(x<-0.3, a, where(x<0.4, b, c))", left="u=d", right="u=f", t_end=1.5,
        parameters=dict(zip("abcdf", values, strict=True)),
    )  # fmt: skip
    solution = solve(road, cells, frames=4)
    assert min(values) - 1e-12 <= solution.u.min() and solution.u.max() <= max(values) + 1e-12
    assert solution.mass_drift < 1e-13


def test_data_at_an_outflow_has_no_effect_and_the_user_is_told():
    common = {"initial": "1 + 0.2*sin(3*x)", "left": "u=1"}
    with pytest.warns(rp.RelaxWarning, match="data for u there has no effect"):
        given = solve(rp.Problem(right="u=5", **common), 100, frames=30)
    np.testing.assert_allclose(
        given.u, solve(rp.Problem(right="outflow", **common), 100, frames=30).u, atol=1e-4
    )


def test_a_parameter_called_t_keeps_its_meaning():
    family, small = rp.Problem(flux="t*u^2/2", t_end=0.2), {"scheme": "lumped", "cells": 64}
    assert (
        rp.solve(family.at(t=2), **small).u == rp.solve(rp.Problem(flux="2*u^2/2", t_end=0.2), **small).u
    ).all()
    assert rp.solve_many(family, {"t": [1, 2]}, cells=64, epsilon=0.02)[1].scheme == "dae"
    # As the time, it makes Burgers' law on the clock t^2 / 2.
    timed = solve(rp.Problem(flux="t*u^2/2", t_end=0.6), 800)
    np.testing.assert_allclose(
        timed(timed.x), solve(rp.Problem(t_end=0.18), 800, scheme="lumped", epsilon=0)(timed.x), atol=5e-4
    )


@pytest.mark.parametrize("m", [0.3, 0.75, 1])
@pytest.mark.parametrize(
    "stated",
    [
        {"initial": 0, "left": "u=1"},
        {"initial": "x < 0.1", "left": "outflow"},
        {"initial": "u = x < 0.1; w = x < 0.1", "left": "outflow", "variables": "u,w"},
    ],
)
def test_a_flux_that_is_fastest_inside_a_jump(m, stated):
    """Buckley and Leverett's has no speed at 0 or 1. Its front is where the chord from 0 touches it."""
    flux = "; ".join(f"{w}^2/({w}^2 + {m}*(1 - {w})^2)" for w in stated.get("variables", "u").split(","))
    problem = rp.Problem(flux=flux, domain=(0, 1), t_end=0.4, right="outflow", **stated)
    x, height = points(problem), (m / (1 + m)) ** 0.5
    u, start = solve(problem, 800)["u"](x), 0.1 * (stated["left"] == "outflow")
    assert u.max() < 1 + 1e-3
    front = start + 0.4 * height / (height**2 + m * (1 - height) ** 2)
    assert x[u > height / 2].max() == pytest.approx(front, abs=0.005)


ROAD = {"flux": "100*u*(1 - u/150)", "initial": 15, "domain": (0, 10), "t_end": 0.01}
RUSH = {"left": "u=15 + 40*exp(-((t - 0.3)/0.15)^2)", "right": "outflow"}


@pytest.mark.parametrize(
    ("more", "method", "scheme"),
    [
        (RUSH, {}, "lumped"),
        (RUSH, {"limiter": "none", "probe": [5]}, "lumped"),
        (RUSH, {"epsilon": 1e-3}, "dae"),
        (RUSH, {"speed": 100}, "dae"),
        (RUSH, {"rho": 0.2}, "dae"),
        (RUSH, {"options": {"ts_type": "bdf"}}, "dae"),
        ({}, {}, "dae"),
        ({"source": "sin(x)"}, {}, "dae"),
    ],
)
def test_a_law_with_ends_takes_lumped_unless_the_moving_hats_are_meant(more, method, scheme):
    assert rp.solve(rp.Problem(**ROAD, **more), cells=32, no_estimate=True, **method).scheme == scheme


def test_its_result_answers_all_that_the_moving_hats_one_does():
    problem = rp.Problem(**ROAD | {"t_end": 0.4}, **RUSH)
    ours, theirs = (rp.solve(problem, cells=200, frames=3, **method) for method in ({}, {"scheme": "dae"}))
    for name in (name for name in dir(theirs) if not name.startswith("_")):
        assert type(getattr(ours, name)) is type(getattr(theirs, name)), name
    assert ours.coefficients(0.2).shape == theirs.coefficients(0.2).shape
    assert rp.compare(ours, theirs).l1_of_variation < 0.05 > rp.compare(ours, "finite-volume").l1_of_variation


FLOW = {
    "flux": "Q",
    "define": {"Q": "v*u*(1 - u/150)"},
    "initial": 15,
    "domain": (0, 10),
    "parameters": {"v": 100},
}


@pytest.mark.parametrize(
    ("ends", "density"),
    [
        ({"left": "Q=2400", "right": "outflow"}, 30),
        ({"left": "Q=3750", "right": "outflow"}, 75),
        ({"left": "u=30", "right": "Q=1350 + 0*t"}, 135),
        ({"left": {"t": [0, 0.1, 9], "Q": [0, 2400, 2400]}, "right": "outflow"}, 30),
    ],
)
def test_a_roads_flow_at_an_end_gives_the_state_whose_wave_enters(ends, density):
    """Those are the two roots of the flow's parabola."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no wave enters")
        found = solve(rp.Problem(**FLOW, **ends, t_end=2), 100)
    assert found(10 if density > 75 else 0) == pytest.approx(density, rel=5e-3 if density == 75 else 1e-9)


def test_a_streams_discharge_enters_as_given_and_too_great_a_flow_is_refused():
    stream = rp.Problem(
        variables="A", flux="Q", define={"Q": "1.3*max(A, 0)^(5/3)"}, initial=0, domain=(0, 1e4), t_end=4e3,
        left="Q=8*box(t, 100, 400)", right="outflow",
    )  # fmt: skip
    assert solve(stream, 200).balance["A"]["left"] == pytest.approx(2400, rel=5e-3)
    with pytest.raises(rp.InputError, match="has Q = 4000. They give at most 3750"):
        rp.solve(rp.Problem(**FLOW, left="Q=4000", right="outflow"))


@pytest.mark.parametrize("ends", [{}, {"left": "u=15", "right": "outflow"}])
def test_a_single_laws_definition_can_be_measured(ends):
    """A uniform road carries v u (1 - u/150)."""
    road, t = rp.Problem(**FLOW | {"t_end": 0.02}, **ends), np.linspace(0, 0.02, 5)
    data = {"t": t, "Q@1": 90 * 13.5 + np.array([1, -1, 0, 1, -1])}
    found = rp.fit(road, data, {"v": (50, 150)}, scheme="lumped", cells=16, no_estimate=True)
    assert found.values["v"] == pytest.approx(90, rel=1e-6) and list(found.gauges) == ["Q@1"]
    assert solve(road, 16)(1) == pytest.approx(15)
