"""Coefficients that jump, with the default scheme on the default grid, against what is known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from flows import OPEN, WALLS, orders, solve, water

import relaxpetsc as rp

PULSE = "exp(-((x-2.5)/0.5)^2)"
CANAL = {
    "variables": "A,Q",
    "flux": "Q; Q^2/A+9.81*A*(A/B)/2",
    "source": "0; 9.81*(A/B)^2/2*B_x",
    "reflect": "Q",
    "domain": (0, 1000),
    "t_end": 600,
    **WALLS,
}


def sound(density, bulk, t_end, impedance=1):
    define, initial = {"density": density, "bulk": bulk}, f"p={PULSE}; v={PULSE}/{impedance}"
    return rp.Problem(
        equation="acoustics", define=define, initial=initial, domain=(0, 10), t_end=t_end, **OPEN
    )


@pytest.mark.parametrize("step", ["where(x<5,1,30)", "where(x<5.012,1,30)", "15.5+14.5*tanh((x-5.01)/0.001)"])
def test_sound_passes_into_a_heavy_medium(step):
    found = rp.solve(sound(step, step, 4.5))
    assert found.scheme == "fv" and found["p"].u.max() == pytest.approx(60 / 31, rel=5e-3)


def test_water_reflects_sound_at_air():
    found = rp.solve(sound("where(x<5,1000,1.2)", "where(x<5,2.2e9,1.4e5)", 4.5 / 1483, np.sqrt(2.2e12)))
    assert found["p"].u.min() == pytest.approx(-0.9994, rel=5e-3)


def test_a_pipe_that_narrows_passes_its_flow():
    pipe = rp.Problem(
        equation="gas-pipe", domain=(0, 5000), t_end=1000, define="diameter=where(x<2500,0.9,0.5)",
        parameters={"friction": 0.01}, initial="p=60e5; flow=50", left="p=60e5", right="flow=50",
    )  # fmt: skip
    assert rp.solve(pipe)["flow"](np.linspace(0, 5000, 1001)) == pytest.approx(50, rel=1e-3)
    closed = rp.solve(replace(pipe, initial="p=where(x<1000,61e5,60e5); flow=0", t_end=30, **WALLS), frames=2)
    masses = closed["rho"].u @ np.where(closed.x < 2500, 0.81, 0.25)
    assert masses[1] / masses[0] == pytest.approx(1, abs=1e-12)


def test_gas_at_rest_stands_in_a_hill_and_in_a_riser():
    pipe = rp.Problem(
        equation="gas-pipe", domain=(0, 1e4), t_end=300, initial="steady", left="p=60e5", right="flow=0"
    )
    for height in ("x/100", "100*(x>3000)"):
        found = solve(replace(pipe, define={"height": height}), 100, "fv", options={"ts_type": "bdf"})
        assert 60e5 - found["p"](1e4) == pytest.approx(60e5 * (1 - np.exp(-981 / 340**2)), rel=1e-3)
        assert np.abs(found["flow"].u).max() < 1e-2


@pytest.mark.parametrize("width", ["where(x<500,20,5)", "where(x<501.3,20,5)+sin(x/40)"])
def test_a_typed_canal_stays_at_rest(width):
    found = rp.solve(rp.Problem(**CANAL, define={"B": width, "h": "A/B"}, initial="h=2; Q=0"))
    x = np.linspace(0, 1000, 2001)
    assert np.abs(found["h"](x) - 2).max() < 1e-12 and np.abs(found["Q"](x)).max() < 1e-11


def test_a_bore_through_a_step_in_width_keeps_its_mass():
    problem = rp.Problem(**CANAL, define={"B": "where(x<500,20,5)", "h": "A/B"}, initial="h=2+(x<200)/2; Q=0")
    line = solve(problem, 320, None).balance["A"]
    assert line["final"] / line["initial"] == pytest.approx(1, abs=1e-12)


def test_a_typed_system_with_no_level_is_told_what_to_declare():
    problem = rp.Problem(**CANAL, define={"B": "where(x<500,20,5)"}, initial="A=2*B; Q=0")
    with pytest.raises(rp.InputError, match="B jumps at x = 500.*junction = "):
        solve(problem, 320, "fv")
    with pytest.warns(rp.RelaxWarning) as caught:
        rp.solve(problem)
    assert any("junction = " in str(each.message) for each in caught)


def test_a_flow_too_fast_for_a_junction_is_warned_of():
    fast = CANAL | OPEN | {"t_end": 20}
    with pytest.warns(rp.RelaxWarning, match="supercritical at the jump"):
        solve(
            rp.Problem(**fast, define={"B": "where(x<500,5,6)", "h": "A/B"}, initial="h=1; Q=40"), 100, "fv"
        )


@pytest.mark.parametrize(
    ("dike", "edge"),
    [
        ("3*box(x,5003,5005)", 5004),
        ("3*box(x,5020,5022)", 5022),
        ("max(0,3-abs(x-5011)/8)", 5011),
        ("3*box(x,4990,5040)", 5030),
    ],
)
def test_the_land_behind_a_dike_stays_dry(dike, edge):
    polder = water(
        define={"bed": dike}, parameters={"manning": 0.03}, initial=f"surface=where(x<{edge},2,0); q=0",
        domain=(0, 1e4), t_end=3600, **WALLS,
    )  # fmt: skip
    found = rp.solve(polder, probe=[edge + 12])
    assert found["h"](np.linspace(edge, 1e4, 999)).max() == 0 == found.probes[f"h@{edge + 12}"].max()
    assert found["surface"](np.linspace(0, 4985, 999)) == pytest.approx(2, abs=1e-12)


def test_a_narrow_crest_is_a_weir_and_holds_nothing_back_when_drowned():
    weir = water(
        define="bed=box(x,500,501)",
        initial="surface=x<500; q=0",
        left="q=0.5",
        right="outflow",
        domain=(0, 1000),
        t_end=6000,
    )
    h = solve(weir, 100, None)["h"](300)
    assert h + 0.25 / h**2 / 19.62 == pytest.approx(1 + 1.5 * (0.25 / 9.81) ** (1 / 3), rel=1e-3)
    drowned = solve(replace(weir, initial="surface=3; q=0.5", right="h=3", t_end=500), 100, None)
    assert drowned["h"]([300, 700]) == pytest.approx(3, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*no wave enters")
@pytest.mark.parametrize("zone", ["box(x,500,520)", "box(x,500,501)"])
def test_a_traffic_light_passes_half_the_roads_capacity(zone):
    road = rp.Problem(
        flux=f"15*u*(1-u/0.15)*(1-{zone}*(mod(t,60)<30))", domain=(0, 1000), t_end=1200, initial=0.04,
        left="u=0.04", right="outflow",
    )  # fmt: skip
    first, last = (solve(replace(road, t_end=t), 320, None).balance["u"]["right"] for t in (600, 1200))
    assert (first - last) / 600 == pytest.approx(0.28125, rel=5e-3)


@pytest.mark.filterwarnings("ignore:.*no wave enters")
def test_a_road_that_loses_a_lane_queues_and_never_passes_its_jam():
    road = rp.Problem(
        equation="road", define="jam=where(x<600,0.15,0.075)", parameters={"vmax": 15}, initial=0.04,
        left="flow=0.5", right="outflow", domain=(0, 1000), t_end=600,
    )  # fmt: skip
    assert solve(replace(road, initial=0.03), 320, None)["flow"]([500, 620]) == pytest.approx(
        15 * 0.075 / 4, rel=1e-3
    )
    blocked = solve(replace(road, right="flow=0"), 320, None, maximum="rho")
    assert blocked.maps["max_rho"] == pytest.approx(np.where(blocked.x < 600, 0.15, 0.075), abs=1e-14)


def test_a_flux_with_no_extremum_is_continuous():
    problem = rp.Problem(flux="where(x<0,1,4)*u", initial=0, left="u=1", right="outflow", t_end=3)
    assert solve(problem, 100, None)([-0.5, -0.005, 0.005, 0.5]) == pytest.approx([1, 1, 0.25, 0.25])


def test_a_layered_medium_converges_at_second_order():
    bar = rp.Problem(
        variables="strain,m",
        flux="-v; 1-exp(K*strain)",
        define={"K": "where(mod(x,1)<0.5,4,1)", "v": "m/K"},
        reflect="m",
        initial="strain=0; m=0",
        left="v=-0.1*sin(pi*min(t/10,1))^4",
        right="wall",
        domain=(0, 30),
        t_end=20,
    )
    runs = [solve(bar, cells, None)["strain"].u[-1] for cells in (240, 480, 960, 1920)]
    changes = np.array(
        [np.abs(a - b.reshape(-1, 2).mean(axis=1)).mean() for a, b in zip(runs, runs[1:], strict=False)]
    )
    assert orders(changes).min() > 1.85 and changes[0] < 7e-6


def test_released_defaults_stay():
    smooth = sound("1+x/10", 1, 1)
    assert [solve(each, 100, None).scheme for each in (smooth, rp.load_case("cadam").problem)] == [
        "lumped"
    ] * 2
    assert solve(sound("1+(x>5)", 1, 1), 100, None, limiter="none").scheme == "lumped"
    members = rp.solve_many(sound("1+a*(x>5)", 1, 1), {"a": [0, 5]}, no_estimate=True)
    assert [each.scheme for each in members] == ["fv"] * 2


def test_a_program_that_has_its_own_height_or_roughness_keeps_its_meaning():
    pipe = {"equation": "gas-pipe", "initial": "p=60e5; flow=50", "left": "p=60e5", "right": "flow=50"}
    pipe |= {"domain": (0, 1e4), "t_end": 100}

    def outlet(**more):
        return solve(rp.Problem(**pipe, **more), 50)["p"](1e4)

    rough = outlet(parameters={"roughness": 1e-4})
    assert rough == pytest.approx(outlet(parameters={"friction": 0.011}), rel=1e-12)
    assert outlet(parameters={"roughness": 1e-4}, define="friction=0.11*roughness^0.25") == pytest.approx(
        rough, rel=1e-12
    )
    hill = outlet(define="height=x/100")
    assert hill < 59.8e5 and outlet(define="height=x/100", source="0; -9.81*rho*height_x") == pytest.approx(
        hill, rel=1e-12
    )
    with pytest.warns(rp.RelaxWarning, match="your own expressions use height"):
        solve(rp.Problem(**pipe | {"initial": "p=60e5+height; flow=50"}, define="height=x/100"), 50)
    with pytest.raises(rp.InputError, match="roughness"):
        outlet(parameters={"roughness": 1e-4, "friction": 0.01})
