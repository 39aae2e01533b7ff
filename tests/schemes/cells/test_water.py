"""Shallow water over beds, dry ground and friction, against exact solutions."""

import numpy as np
import pytest
from flows import BUMP, OPEN, WALLS, misses, orders, points, solve, water
from scipy.optimize import brentq

import relaxpetsc as rp

G = 9.81


def bump(x):
    return np.maximum(0, 0.2 - 0.05 * (x - 10) ** 2)


@pytest.mark.parametrize("side", [1, -1])
def test_a_dam_break_on_a_dry_bed_is_ritters(side):
    problem = water(initial=f"h=where({side}*x < 0, 1, 0); q=0", domain=(-0.5, 0.5), t_end=0.07, **OPEN)
    x, solution = points(problem), solve(problem, 800, frames=5)
    ritter = (2 * G**0.5 - side * x / 0.07).clip(0, 3 * G**0.5) ** 2 / (9 * G)
    miss = np.abs(solution["h"](x) - ritter).mean()
    assert miss < 7e-4 and solution["h"].u.min() == 0 and abs(solution["v"].u).max() < 2.1 * G**0.5
    assert rp.compare(solution).l1 == pytest.approx(miss, rel=0.01)


@pytest.mark.parametrize(
    "initial", ["h=where(x<0.5,1,0.1); q=0", "h=1; v=where(x<0.5,-7,7)", "h=1; v=where(x<0.5,2,-3)"]
)
def test_wet_riemann_problems_converge(initial):
    coarse, fine = (
        rp.compare(solve(water(initial=initial, domain=(0, 1), t_end=0.04, **OPEN), n)).l1
        for n in (200, 1600)
    )
    assert fine < coarse / 6 and fine < 1e-3


@pytest.mark.parametrize("ends", [WALLS, OPEN, {}, {"left": "q=0", "right": "surface=2"}])
def test_a_lake_stays_at_rest_over_any_wet_bed(ends):
    random, x = np.random.default_rng(0), np.linspace(0, 25, 41)
    for bed in ("0.5*sin(x) + 0.6*(x > 7.03) + x/50", (x, random.uniform(-1, 1.5, 41))):
        solution = solve(
            water(define={"bed": bed}, initial="surface=2; q=0", domain=(0, 25), t_end=10, **ends), 200
        )
        inside = np.linspace(0.01, 24.99, 333)
        assert abs(solution["surface"](inside) - 2).max() < 1e-12 and abs(solution["q"].u).max() < 1e-12


def test_a_ripple_on_the_lake_is_resolved():
    """It is linear, so one a thousand times as high has the same shape."""
    problem = water(
        define={"bed": BUMP}, initial="surface=0.5 + a*exp(-(x - 6)^2); q=0", domain=(0, 25), t_end=3, **OPEN
    )
    x = points(problem)
    small, large = (
        (solve(problem.at(a=a), n)["surface"](x) - 0.5) / a for a, n in ((1e-5, 400), (1e-3, 3200))
    )
    assert small.max() > 0.45 and abs(small - large).max() < 0.02


@pytest.mark.parametrize(
    "bed, level, cells", [(BUMP, 0.1, 400), (BUMP, 0.1, 101), ("sin(x) + x/20", 0.5, 200)]
)
def test_a_lake_with_islands_stays_at_rest(bed, level, cells):
    problem = water(define={"bed": bed}, initial=f"surface={level}; q=0", domain=(0, 25), t_end=50, **WALLS)
    solution = solve(problem.at(manning=0.03), cells, frames=2)
    assert abs(np.diff(solution["h"].u, axis=0)).max() < 1e-12 and abs(solution["q"].u).max() < 1e-12
    if bed == BUMP:
        assert abs(solution["h"](x := points(problem)) - np.maximum(level - bump(x), 0)).max() < 1e-12


@pytest.mark.parametrize("shift", [1, 7, 100])
def test_friction_at_a_wet_front_is_the_same_wherever_on_the_ring(shift):
    """Only the stretches round the fronts are iterated, and they fall differently among the vectors."""
    pools = water(initial="h=box(x,a+20,a+60) + 2*box(x,a+100,a+110); q=0", domain=(0, 256), t_end=12)
    here, there = (solve(pools.at(a=a, manning=0.2), 256)["q"].u[-1] for a in (0, shift))
    assert abs(here).max() > 0.1
    np.testing.assert_allclose(there, np.roll(here, shift), atol=1e-10)


def steady_depth(q, head, x, fast):
    """Bernoulli's, on one side of the critical depth."""
    critical = (q * q / G) ** (1 / 3)

    def excess(h):
        return q * q / (2 * G * h * h) + h + bump(x) - head

    return (
        critical if excess(critical) >= 0 else brentq(excess, *((1e-3, critical) if fast else (critical, 9)))
    )


def test_steady_flow_over_a_bump_converges_at_second_order():
    problem = water(
        define={"bed": BUMP},
        initial="surface=2; q=4.42",
        domain=(0, 25),
        t_end=250,
        left="q=4.42",
        right="h=2",
    )
    truth = np.vectorize(lambda x: steady_depth(4.42, 2 + 4.42**2 / (8 * G), x, False))
    errors = misses(problem, "h", truth, (100, 200))
    assert orders(errors)[0] > 1.8 and errors[1] < 1e-4


def test_flow_over_a_bump_with_a_jump_converges():
    q, tail = 0.18, 0.33
    heads = 0.2 + 1.5 * (q * q / G) ** (1 / 3), tail + q * q / (2 * G * tail**2)

    def momentum_gap(x):
        depths = np.array([steady_depth(q, heads[0], x, True), steady_depth(q, heads[1], x, False)])
        return np.diff(q * q / depths + G * depths**2 / 2)[0]

    jump = brentq(momentum_gap, 11.3, 12)
    truth = np.vectorize(lambda x: steady_depth(q, heads[int(x > jump)], x, 10 < x <= jump))
    problem = water(
        define={"bed": BUMP},
        initial="surface=0.33; q=0",
        domain=(0, 25),
        t_end=400,
        left="q=0.18",
        right="h=0.33",
    )
    errors = misses(problem, "h", truth, (100, 400))
    assert errors[1] < errors[0] / 3.5 and errors[1] < 4e-4


def test_thackers_bowl_converges():
    problem = water(
        define={"bed": "((x - 2)^2 - 1)/2"},
        initial="surface=0.875 - x/2; q=0",
        domain=(0, 4),
        t_end=4.5,
        **WALLS,
    )
    centre = 2 - 0.5 * np.cos(G**0.5 * 4.5)
    errors = misses(problem, "h", lambda x: np.maximum(0, (1 - (x - centre) ** 2) / 2), (100, 800))
    assert errors[1] < errors[0] / 5 and errors[1] < 2e-4


@pytest.mark.parametrize(
    "slope, q, start, length", [(1e-3, 2, "h=1; q=0.5", 50e3), (1e-2, 1e-3, "h=0; q=0", 10e3)]
)
def test_a_river_and_a_film_reach_their_normal_depths(slope, q, start, length):
    """The film is a hundredth of a cell's fall deep, and friction stops it in a fortieth of a step."""
    problem = water(
        define={"bed": f"100 - {slope}*x"},
        initial=start,
        domain=(0, length),
        t_end=2e5,
        left=f"q={q}",
        right="outflow",
    )
    solution = solve(problem.at(manning=0.03), 100)
    np.testing.assert_allclose(solution["h"](points(problem)), (q * 0.03 / slope**0.5) ** 0.6, rtol=1e-6)
    assert solution.balance["h"]["left"] == pytest.approx(q * 2e5, rel=0.01)


def test_rain_runs_off_a_slope_and_is_counted():
    problem = water(
        define="bed=-0.05*x",
        source="1e-5; 0",
        initial="h=0; q=0",
        domain=(0, 100),
        t_end=2000,
        left="wall",
        right="outflow",
    )
    solution, x = solve(problem.at(manning=0.03), 100), points(problem)
    assert abs(solution["q"](x) - 1e-5 * x).max() < 1e-5
    water_balance = solution.balance["h"]
    assert (
        water_balance["source"] == pytest.approx(2, rel=1e-12) and abs(water_balance["unexplained"]) < 1e-12
    )
    assert water_balance["final"] == pytest.approx(solution["h"].u.sum())


def test_the_flume_keeps_its_water():
    case = rp.load_case("cadam")
    solution = solve(case.problem, 380, frames=9, probe=case.method["probe"])
    volumes, series = solution["h"].u.sum(axis=1), solution.probes
    assert abs(volumes / volumes[0] - 1).max() < 1e-12 and solution["h"].u.min() >= 0
    # Friction keeps the front from the first gauge until after Ritter's, at 0.74 s.
    assert 0.74 < series["t"][np.argmax(series["h@19.5"] > 1e-3)] < 1.3


@pytest.mark.parametrize("level", ["h=1", "surface=1"])
def test_a_level_alone_drives_no_more_than_the_critical_flow_down_a_steep_bed(level):
    problem = water(
        define="bed=-0.1*x", initial="h=0; q=0", domain=(0, 50), t_end=30, left=level, right="outflow"
    )
    with pytest.warns(rp.RelaxWarning, match="2 waves enter at the left end"):
        assert solve(problem, 400)["q"](25) == pytest.approx(G**0.5, rel=0.05)


@pytest.mark.parametrize("slope, level, manning", [(0.01, 0.3, 0), (0.004, 0.1, 0.01)])
def test_water_drawn_in_through_an_outflow_on_a_slope_gains_no_energy(slope, level, manning):
    problem = water(
        define=f"bed={slope}*max(10 - x, 0)",
        initial=f"surface=where(x < 30, {level}, 0); q=0",
        domain=(0, 70),
        t_end=1000,
        **OPEN,
    )
    series = solve(problem.at(manning=manning), 100, probe=[0]).probes
    assert (series["surface@0"] + series["v@0"] ** 2 / (2 * G)).max() < 1.1 * level


def test_a_uniform_river_stays_so_between_two_outflows():
    depth = (2 * 0.03 / 1e-3**0.5) ** 0.6
    problem = water(define="bed=-1e-3*x", initial=f"h={depth}; q=2", domain=(0, 5e3), t_end=1e4, **OPEN)
    np.testing.assert_allclose(solve(problem.at(manning=0.03), 100)["h"].u, depth, rtol=1e-3)


@pytest.mark.parametrize("slope", [1e-6, 5e-3, -5e-3])
def test_a_wave_leaves_over_a_sloping_bed_as_if_it_went_on(slope):
    common = {
        "initial": "surface=where(x < 110, 2.2, 1.5); q=0",
        "t_end": 45,
        "left": "outflow",
        "right": "wall",
    }
    short, long = (
        solve(water(define=f"bed={slope}*max(x, 0)", domain=(start, 290), **common), 2 * (290 - start))[
            "surface"
        ](1)
        for start in (0, -290)
    )
    assert abs(short - long) < 0.01 * (2.2 - long)


def test_infiltration_dries_a_stream_and_takes_no_more_than_there_is():
    stream = water(
        domain=(0, 200), t_end=3000, define={"bed": "0.01*(200 - x)"}, initial="h=0; q=0",
        source="-2e-5*(h > 0); 0", left="q=0.002", right="outflow",
    )  # fmt: skip
    found, x = solve(stream.at(manning=0.03), 320), np.linspace(0, 200, 401)
    np.testing.assert_allclose(found["q"](x), (0.002 - 2e-5 * x).clip(0), atol=2e-5)
    assert found["h"].u.min() == 0 == found["h"](x[x > 102]).max()
    assert abs(found.balance["h"]["unexplained"]) < 1e-12


@pytest.mark.parametrize("sink", ["-1e-3*(h > 0)", "-1e-3*min(h/1e-6, 1)", "-1e-2*sqrt(h)"])
def test_a_pond_evaporates_to_nothing(sink):
    pond = water(domain=(0, 10), t_end=300, initial="h=0.1; q=0", source=f"{sink}; 0", **WALLS)
    found = solve(pond, 16)
    assert 0 <= found["h"].u.min() < 1e-15 and found.balance["h"]["source"] == pytest.approx(-1, rel=1e-12)


def test_dry_friction_brings_a_flow_to_rest():
    found = solve(rp.Problem(flux="u^2/2", source="-sign(u)", initial=-0.33, **OPEN), 16)
    assert not found.u.any()


@pytest.mark.parametrize("end", ["h=0", "h=0.01", "surface=0.3"])
def test_a_free_outfall_is_critical(end):
    """Ritter's values at the dam."""
    found = solve(
        water(domain=(0, 100), t_end=10, initial="h=2; q=0", left="wall", right=end), 320, probe=[100]
    )
    assert found.probes["h@100"][-1] == pytest.approx(4 / 9 * 2, rel=5e-3)
    assert found.probes["q@100"][-1] == pytest.approx(8 / 27 * 2 * (9.81 * 2) ** 0.5, rel=1e-3)


def test_a_rating_curve_at_an_end():
    weir = water(domain=(0, 100), t_end=600, initial="h=1; q=0", left="q=1", right="q=1.7*h^1.5")
    assert solve(weir, 80)["h"](100) == pytest.approx(1.7 ** (-2 / 3), rel=1e-3)
