"""Gas and water in networks of pipes, against exact solutions and dense algebra."""

import numpy as np
import pytest
from flows import fv, orders
from grids import GRAVITY, LOOP, RING, SOUND, area, gas, main, run, unexplained
from scipy.optimize import fsolve

import relaxpetsc as rp
from relaxpetsc.parallel.runtime import MPI
from relaxpetsc.schemes.networks import ts_kernels
from relaxpetsc.schemes.networks.lines import NetworkLines

DAY = ("in: p=50e5", "town: demand=30+10*sin(t/5000)", "mill: demand=where(t<9000,5,14)")


def missed(before, after, flow, length, diameter, friction):
    """The exact steady relation of an isothermal pipe, with its convective term."""
    square = (SOUND * flow / area(diameter)) ** 2
    loss = np.sign(flow) * friction * length / diameter + 2 * np.log(before / after)
    return (before**2 - after**2 - square * loss) / 1e12


@pytest.mark.parametrize(("cells", "tolerance"), [(4, 300), (90, 0.5)])
def test_a_loops_steady_state_is_that_of_the_exact_pipes(cells, tolerance):
    def misses(z):
        west, east, across = z[0] * 1e5, z[1] * 1e5, z[2]
        return [
            missed(50e5, west, 60 + across, 30000, 0.6, 0.01),
            missed(50e5, east, 15 - across, 40000, 0.5, 0.02),
            missed(west, east, across, 20000, 0.4, 0.015),
        ]

    west, east, across = fsolve(misses, [47, 48, -3], xtol=1e-13)
    problem = gas(LOOP, "in: p=50e5", "west: demand=60", "east: demand=15").at(f1=0.01, f2=0.02, f3=0.015)
    found = run(problem, cells)
    assert found["p"](["west", "east"]) == pytest.approx([west * 1e5, east * 1e5], abs=tolerance)
    assert found["flow"]("c", [0, 7000, 20000]) == pytest.approx(across, abs=tolerance / 1e4)
    assert found["demand"]("in") == pytest.approx(-75, rel=1e-12)


@pytest.mark.parametrize("kind", ["bdf", "ssp"])
def test_a_steady_state_stays(kind):
    problem = gas(
        RING, "in: p=50e5", "town: demand=30", "mill: demand=5", t_end=86400 if kind == "bdf" else 3
    )
    found = run(problem, 60, frames=2, options={"ts_type": kind})
    for name in ("p", "flow"):
        first, last = found[name].u
        assert np.abs(last - first).max() < 1e-10 * np.abs(first).max()
    assert found.steps > 25 and found["p"]("high") == pytest.approx(1.1 * found["p"]("fork"), rel=1e-12)


def test_a_day_closes_its_mass_and_lands_on_its_jump():
    found = run(gas(RING, *DAY, t_end=20000), 80, probe=["mill", "lift"])
    lines, probes = found.balance["mass"], found.probes
    assert unexplained(found) < 1e-12 and abs(lines["final"] / lines["initial"] - 1) > 1e-3
    assert lines["demands"] == pytest.approx(
        -(30 * 2e4 + 5e4 * (1 - np.cos(4)) + 5 * 9e3 + 14 * 11e3), rel=3e-4
    )
    np.testing.assert_allclose(probes["demand@mill"], np.where(probes["t"] <= 9000, 5, 14), rtol=1e-12)
    assert list(probes) == ["t", "rho@mill", "p@mill", "demand@mill", "p@lift", "flow@lift"]


@pytest.mark.parametrize(
    ("kind", "order"), [("beuler", 1), ("bdf", 2), ("theta", 2), ("alpha", 2), ("arkimex", 2)]
)
def test_each_implicit_type_keeps_its_order_on_the_dae(kind, order):
    problem = gas(RING, "in: p=50e5", "town: demand=35-5*cos(t/200)", "mill: demand=5", t_end=400)
    steps = (4, 2, 1)
    found = [run(problem, 24, options={"ts_type": kind, "ts_dt": step, "snes_rtol": 1e-8}) for step in steps]
    changes = np.abs(np.diff([each["p"].u[0] for each in found], axis=0)).mean(axis=1)
    assert orders(changes) == pytest.approx(order, abs=0.15) and found[0].steps == 100


def test_the_jacobian_is_that_of_the_residual():
    setup = run(gas(RING, *DAY, t_end=9500), 24).frames
    lines = NetworkLines(setup.setup, setup.setup.mesh.partition(MPI.COMM_SELF))
    state, still, out = (lines.vector() for _ in range(3))
    state.setArray(lines.packed(setup.field().coefficients))
    lines.observe(state, 100.0)
    lines.make_consistent(state)
    base, matrix = state.getArray().copy(), lines.matrix
    lines.function(ts_kernels.jacobian).ctypes(
        0, 100.0, state.handle, still.handle, 0.0, *[matrix.handle] * 2, lines.work
    )

    def residual(values):
        state.setArray(values)
        lines.function(ts_kernels.residual).ctypes(
            0, 100.0, state.handle, still.handle, out.handle, lines.work
        )
        return out.getArray().copy()

    dense = (
        np.array([residual(base + step) - residual(base - step) for step in 1e-5 * np.eye(len(base))]).T
        / 2e-5
    )
    exact = matrix.getValues(range(len(base)), range(len(base)))
    assert (np.abs(exact - dense) <= 1e-6 * np.abs(dense).max(axis=1, keepdims=True)).all()
    lines.release()


@pytest.mark.parametrize("middle", ["b m n", "b n m"])
def test_a_pipe_cut_in_three_converges_to_the_whole_one(middle):
    wave = "50e5 + 1e5*exp(-((t - 25)/8)^2)"
    common = {"initial": "p=50e5; flow=0", "t_end": 80}
    whole = rp.Problem(equation="gas-pipe", domain=(0, 12e3), left=f"p={wave}", right="wall", **common).at(
        diameter=0.5, friction=0.01
    )
    rows = f"a in m 3000 0.5 0.01\n{middle} 5000 0.5 0.01\nc end n 4000 0.5 0.01"
    x, truth = np.linspace(0, 3000, 61), fv(whole, 3000)["p"]
    errors = []
    for cells in (48, 96, 192, 384):
        found = run(gas(rows, f"in: p={wave}", "end: wall", **common), cells)["p"]
        along = 3000 + x if middle == "b m n" else 8000 - x
        pairs = (("a", x), ("b", along), ("c", 12e3 - x))
        errors.append(np.mean([np.abs(found(edge, x) - truth(there)) for edge, there in pairs]))
    assert orders(np.array(errors)).mean() > 1.8 and errors[-1] < 18


def test_a_pulse_splits_as_the_impedances_say():
    rows, sizes = (
        "a in tee 1200 0.5 0\nb tee east 1500 0.3 0\nc west tee 1500 0.8 0",
        area(np.array([0.5, 0.3, 0.8])),
    )
    problem = main(
        rows, "in: head=100 + exp(-((t - 0.4)/0.12)^2)", "east: outflow", "west: outflow",
        initial="head=100; flow=0", t_end=2.2,
    )  # fmt: skip
    found, passed = run(problem, 1700, probe=["a:600", "b:600", "c:900"]), 2 * sizes[0] / sizes.sum()
    probes = found.probes
    for place in ("b:600", "c:900"):
        assert probes[f"head@{place}"].max() - 100 == pytest.approx(passed, rel=0.01)
    assert probes["head@a:600"][probes["t"] > 1.5].min() - 100 == pytest.approx(passed - 1, rel=0.01)
    assert probes["flow@c:900"].min() == pytest.approx(-passed * GRAVITY * sizes[2] / 1200, rel=0.01)
    assert unexplained(found) < 1e-12


def test_a_valve_has_its_loss_and_slams_with_joukowskys_surge():
    rows = "a top valve 1200 0.5 0\nv valve low - - - valve where(t<0.5,1,0) 200"
    found = run(
        main(rows, "top: head=90", "low: head=50", t_end=4), 200, probe=["valve", "v"], maximum="head"
    )
    speed, probes = np.sqrt(2 * GRAVITY * 40 / 200), found.probes
    assert probes["flow@v"][0] == pytest.approx(speed * area(0.5), rel=1e-10) and probes["flow@v"][-1] == 0
    for peak in (probes["head@valve"].max(), found.maps["max_head"].max()):
        assert peak - 90 == pytest.approx(1200 * speed / GRAVITY, rel=0.01)
    assert probes["head@valve"].min() - 90 == pytest.approx(-1200 * speed / GRAVITY, rel=0.01)


def test_a_shut_valve_opens_under_implicit_steps_and_the_two_sides_level_out():
    opening = "min(max((t-600)/300,0),1)"
    rows = f"a left one 20000 0.5 0.02\nv one two - - - valve - - {opening}\nb two right 10000 0.5 0.02"
    found = run(
        gas(rows, initial="p=where(length>15000,60e5,30e5); flow=0", t_end=40000), 30, probe=["right"]
    )
    probes = found.probes
    assert np.ptp(probes["p@right"][probes["t"] < 500]) < 1e-3 and found.steps < 3000
    assert found["p"](["left", "right"]) == pytest.approx(50e5, rel=2e-3) and unexplained(found) < 1e-12


def test_gas_at_rest_in_a_hilly_and_tapering_network_is_barometric():
    edges = {"from": ["low", "top"], "to": ["top", "far"], "length": [5000, 3000]}
    edges |= {"height_from": [0, 800], "height_to": [800, 300], "diameter": ["0.5 + x/2e4", 0.3]}
    found = run(
        rp.Problem(equation="gas-pipe", network=edges, node="low: p=70e5", t_end=1e4).at(friction=0.01), 64
    )
    assert found["p"](["top", "far"]) == pytest.approx(
        70e5 * np.exp(-GRAVITY * np.array([800, 300]) / SOUND**2), rel=1e-7
    )
    assert np.abs(found["flow"].u).max() < 1e-8


def test_a_users_own_equation_and_link_run_in_either_order_of_variables():
    line = rp.Equation(
        variables=["I", "V"],
        flux=["V/L", "I/C"],
        source=["-R*I/L", 0],
        parameters={"L": 1, "C": 1, "R": 0},
        junction={"equal": "V", "conserved": "I"},
        links={"resistor": {"holds": {"ohms": "V_from - V_to - ohms*I"}}},
    )
    edges = [
        {"name": "wire", "from": "plus", "to": "a", "length": 2, "R": 3, "C": 0.1},
        {"name": "load", "from": "a", "to": "minus", "kind": "resistor", "ohms": "4 + 6*(t > 1)"},
    ]
    found = run(
        rp.Problem(equation=line, network=edges, node=["plus: V=12", "minus: V=0"], t_end=12),
        20,
        probe="load",
    )
    assert found.probes["I@load"][[0, -1]] == pytest.approx([12 / 10, 12 / 16], rel=1e-5)
    assert unexplained(found) < 1e-12


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        ("400", "no steady state: the network runs out of pressure at the node 'mill'"),
        ("5 + t/100", r"at t = \d{4}.* runs out of pressure at the node 'mill'"),
    ],
)
def test_too_great_a_demand_names_its_node(demand, message):
    with pytest.raises(rp.RunError, match=message):
        run(gas(RING, "in: p=50e5", "town: demand=3", f"mill: demand={demand}", t_end=1e5), 60)


def test_a_wave_of_one_pascal_on_eighty_bar_keeps_its_shape_over_forty_kilometres():
    nodes = "in: p=80e5+sin(t/3)^2*(t<3*pi)", "town: wall"
    found = run(gas("a in tee 30000 0.5 0\nb tee town 20000 0.5 0", *nodes, t_end=120), cell_size=50)
    sent = 120 - (30000 + (x := np.linspace(0, 20000, 2000))) / SOUND
    exact = np.sin(sent.clip(0, 3 * np.pi) / 3) ** 2
    assert np.abs(found["p"]("b", x) - 80e5 - exact).sum() < 0.02 * exact.sum()
