"""No scheme or integrator steps over an event in its data. The truth is the event's own integral."""

import numpy as np
import pytest
from flows import solve, water
from hypothesis import example, given, settings
from hypothesis import strategies as st
from launch import cli, final, summary
from scipy.signal import find_peaks, peak_widths

import relaxpetsc as rp
from relaxpetsc.expressions.polyline import Polyline
from relaxpetsc.stepping.pulses import pulses_in

DAY = 86400
DRY = {
    "domain": (0, 5000),
    "t_end": DAY,
    "initial": "h=0; q=0",
    "right": "outflow",
    "parameters": {"manning": 0.03},
}
SLOPE = {"bed": "0.002*(5000 - x)"}


def event(shape, start, length):
    """One of height 1, as a user would give it, and its integral."""
    stop = start + length

    def table(*rows):
        return dict(zip(("t", "event"), np.transpose([(0, 0), *rows, (10 * DAY, 0)]), strict=True))

    return {
        "box": (f"box(t, {start}, {stop})", length),
        "bell": (f"exp(-((t - {start})/{length})^2)", length * np.pi**0.5),
        "arch": (
            f"where(t < {start}, 0, where(t < {stop}, sin(pi*(t - {start})/{length}), 0))",
            2 * length / np.pi,
        ),
        "hydrograph": (table((start, 0), (start + length / 4, 1), (stop, 0)), length / 2),
        "saw": (table((start, 0), (start, 1), (stop, 0)), length / 2),
    }[shape]


EVENTS = st.builds(
    event,
    st.sampled_from(["box", "bell", "arch", "hydrograph", "saw"]),
    st.floats(0.1 * DAY, 0.8 * DAY),
    st.floats(0, 3.3).map(lambda power: 10**power),
)


def flash_flood(shape):
    found = solve(water(**DRY, define=SLOPE | {"event": shape}, left="q=2*event"), 80)
    return found.balance["h"]["left"] / 2


def storm(shape):
    found = solve(water(**DRY, define=SLOPE | {"event": shape}, left="wall", source="2e-5*event; 0"), 80)
    return found.balance["h"]["source"] / 0.1


def wave_on_a_river(shape):
    river = water(
        domain=(0, 5e4), t_end=DAY, define={"bed": "0.001*(5e4 - x)", "event": shape},
        initial="h=(0.035/sqrt(0.001))^0.6; q=1", left="q=1 + 2*event", right="outflow",
    )  # fmt: skip
    return (solve(river.at(manning=0.035), 160).balance["h"]["left"] - DAY) / 2


def offtake(shape):
    pipe = rp.Problem(
        equation="gas-pipe", domain=(0, 1e6), t_end=DAY, define={"event": shape}, initial="p=50e5; flow=0",
        left="wall", right="flow=80*event", parameters={"friction": 0.01},
    )  # fmt: skip
    found = solve(pipe, 80).balance["rho"]
    return (found["initial"] - found["final"]) * np.pi / 4 / 80


def spill(shape):
    stream = rp.Problem(
        flux="u",
        domain=(0, 2e5),
        t_end=DAY,
        define={"event": shape},
        initial=0,
        left="u=event",
        right="outflow",
    )
    return solve(stream, 160).balance["u"]["final"]


@pytest.mark.parametrize("entered", [flash_flood, storm, wave_on_a_river, offtake, spill])
@given(EVENTS)
@settings(max_examples=25)
def test_a_short_event_in_a_long_quiet_run_enters_whole(entered, drawn):
    assert entered(drawn[0]) == pytest.approx(drawn[1], rel=5e-3)


def fed(shape, **more):
    return rp.Problem(
        flux="u", domain=(0, 5e5), t_end=DAY, initial=0, define={"event": shape}, **{"source": "event"} | more
    )


@pytest.mark.parametrize(
    "method",
    [
        {},
        {"scheme": "galerkin", "options": {"ts_rtol": 1e-3}},
        *({"options": {"ts_type": kind}} for kind in ("bdf", "cn", "rk", "alpha")),
        {"options": {"ts_type": "beuler", "ts_dt": DAY / 10}},
    ],
    ids=str,
)
@given(EVENTS)
@example(event("bell", 0.2 * DAY, 1))
@example(event("saw", 0.1 * DAY, 1))
@settings(max_examples=3)
def test_no_integrator_steps_over_one(method, drawn):
    found = rp.solve(fed(drawn[0]), cells=16, no_estimate=True, **method)
    assert found(0) == pytest.approx(drawn[1], rel=5e-3)


def test_nor_do_the_finite_volumes_or_the_models_that_step():
    problem = fed("a*box(t, 30000, 30020)")
    assert rp.compare(solve(problem.at(a=1), 16), "finite-volume").max < 0.1
    for rom in ("sampled", "projected"):
        model = rp.train(problem, {"a": [1, 3]}, rom=rom, windows=1, cells=16, no_estimate=True)
        assert model.predict(a=2)(0) == pytest.approx(40, rel=5e-3)


@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("exp(-((x - 3333)/50)^2 - ((t - 55555)/3)^2)", 150 * np.pi),
        ("box(x, 1200, 1300)*box(t, 7000, 7005)", 500),
        ("box(t - x/50, 40000, 40010)", 5e4),
        ("(mod(t, 3600) < 2)", 48 * 5000),
        ("where(t < 5e4, 0, where(t < 50007, 1 + 0*u, 0))", 35000),
        (
            lambda t: np.array([float(20000 < each < 20030) for each in np.ravel(t)]).reshape(np.shape(t)),
            15e4,
        ),
    ],
    ids=["cloudburst", "gutter", "front", "every hour", "two switches", "function"],
)
def test_events_in_both_x_and_t_or_hard_to_find(source, integral):
    still = rp.Problem(
        flux="0*u", domain=(0, 5000), t_end=DAY, initial=0, define={"rain": source}, source="rain"
    )
    assert solve(still, 1000).balance["u"]["final"] == pytest.approx(integral, rel=5e-3)


@pytest.mark.parametrize("start", [3e4, 42000])
def test_a_short_event_on_top_of_a_long_one(start):
    both = fed(f"box(t, 1e4, 7e4) + 0.3*exp(-((t - {start})/2)^2)")
    assert solve(both, 16)(0) - 6e4 == pytest.approx(0.6 * np.pi**0.5, rel=5e-3)


def test_a_short_event_in_a_coefficient():
    """A belt that runs for two seconds of a day."""
    belt = rp.Problem(
        flux="100*u*box(t, 5e4, 50002)", domain=(0, 1000), t_end=DAY, initial="exp(-((x - 300)/50)^2)"
    )
    found = solve(belt, 400)
    assert found.x @ found.u[0] / found.u.sum() == pytest.approx(500, rel=1e-3)


def test_data_that_the_steps_follow_does_not_change_them():
    """A logger's noise, too, costs few steps."""
    t = np.arange(0, DAY + 1.0)
    noise = np.random.default_rng(0).normal(0, 0.01, len(t))

    def steps(inflow):
        stream = rp.Problem(
            flux="u", domain=(0, 5000), t_end=DAY, initial=1, left={"u": inflow}, right="outflow"
        )
        return solve(stream, 320, speed=1).steps

    assert steps("1 + sin(t/3000)") == steps("1 + (t > 40000)") == steps(1)
    assert steps((t, 1 + np.sin(t / 3000) + noise)) < 1.5 * steps(1)


def test_the_flash_flood_is_the_same_on_any_ranks_and_frames():
    np.savetxt("flash.csv", [(0, 0), (40000, 0), (40300, 2), (41200, 0), (DAY, 0)], header="t q")
    line = "solve --equation shallow-water --domain 0 5000 --define bed=0.002*(5000-x) --param manning=0.03 "
    line += f"--initial h=0;q=0 --left flash.csv --right outflow --t-end {DAY} --cells 80 --no-estimate"
    cli(f"{line} --out one --frames 1")
    cli(f"{line} --out three", ranks=3)
    assert summary("one")["balance"]["h"]["left"] == pytest.approx(1200, rel=1e-3)
    np.testing.assert_allclose(final("three"), final("one"), atol=1e-10)


@given(st.integers(0, 10**6))
@settings(max_examples=30)
def test_pulses_are_scipys_peaks(seed):
    values = np.r_[-99, np.random.default_rng(seed).normal(size=200).cumsum(), -99]
    line = Polyline(np.arange(202.0), values)
    tops, found = find_peaks(values, prominence=line.lowest_feature)
    ours = pulses_in(line, signs=(1,))
    ours = ours.where(np.unique(ours.places[:, 1], return_index=True)[1])  # without the spires on them
    np.testing.assert_array_equal(ours.places[:, 1], tops)
    np.testing.assert_allclose(
        [ours.heights, ours.widths], [found["prominences"], peak_widths(values, tops)[0]]
    )
