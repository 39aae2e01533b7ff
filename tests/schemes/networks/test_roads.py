"""Roads that join by demand and supply, against what Daganzo's rules give by hand."""

import numpy as np
import pytest
from grids import MERGE, roads, run, unexplained
from hypothesis import given, settings
from hypothesis import strategies as st

import relaxpetsc as rp

JAMS = {"A": 200, "B": 120, "C": 200, "D": 100, "E": 200}


def test_free_traffic_starts_steady_and_turns_by_its_shares():
    found = run(
        roads(MERGE, "west: flow=2000", "south: flow=1000", "city: outflow", "coast: outflow"), 70, frames=2
    )
    assert found["demand"](["west", "city", "coast"]) == pytest.approx([-2000, 900, 2100], rel=1e-10)
    assert found["rho"]("C", 0.5) == pytest.approx(100 * (1 - np.sqrt(1 - 3000 / 5000)), rel=1e-10)
    assert np.abs(np.diff(found["rho"].u, axis=0)).max() < 1e-8


@pytest.mark.parametrize(("south", "passed"), [(60, [3750, 1250]), (7.5, [5000 - 562.5, 562.5])])
def test_a_full_merge_goes_by_priority_and_wastes_nothing(south, passed):
    nodes = ("west: rho=100", f"south: rho={south}", "city: outflow", "coast: outflow")
    found = run(roads(MERGE, *nodes, initial="0", t_end=1.5), 70)
    assert found["flow"](["A:2", "B:1.5"]) == pytest.approx(passed, rel=1e-3)


def test_a_blocked_exit_backs_up_at_the_shocks_speed_and_holds_all_behind_it():
    nodes = ("west: rho=20", "city: wall", "coast: outflow")
    problem = roads(MERGE, *nodes, initial="where(length == 0.5, 50, 0)", t_end=0.5)
    found = run(problem, 280, probe=["D:0.4", "coast"], maximum="rho")
    probes, maps = found.probes, found.maps
    assert probes["t"][probes["rho@D:0.4"] > 75][0] == pytest.approx(0.1 / 30, abs=4e-4)
    assert probes["demand@coast"].max() > 500 > 1e-3 > probes["demand@coast"][-1]
    assert (maps["max_rho"] <= np.array([*map(JAMS.get, maps["edge"])]) * (1 + 1e-14)).all()
    assert found["rho"]("A", 1.5) == pytest.approx(200) and unexplained(found) < 1e-12


@settings(max_examples=6)
@given(st.floats(0, 1), st.floats(0, 3000), st.floats(0.01, 0.08))
def test_no_density_leaves_its_bounds(fill, exit, light):
    nodes = ("west: rho=150", "south: rho=60", f"city: demand=where(t<{light},{exit},0)", "coast: rho=200")
    found = run(roads(MERGE, *nodes, initial=f"jam*where(sin(9*x)>0, {fill}, 1)", t_end=0.1), 35, frames=9)
    jams = np.array(
        [*map(JAMS.get, found.frames.setup.mesh.named_coordinates(found.frames.field().positions())["edge"])]
    )
    assert found["rho"].u.min() >= -1e-12 and (found["rho"].u <= jams * (1 + 1e-14)).all()
    assert unexplained(found) < 1e-12


def test_cars_that_cannot_enter_are_warned_of():
    with pytest.warns(rp.RelaxWarning, match="'south' lets in only 2400 of its 3000"):
        run(roads(MERGE, "south: flow=3000", "city: outflow", "coast: outflow", initial="0", t_end=0.01), 35)


def test_implicit_steps_are_refused():
    with pytest.raises(rp.InputError, match="implicit steps can pass a jam"):
        run(roads(MERGE, initial="0"), options={"ts_type": "bdf"})


@pytest.mark.parametrize(
    ("more", "text"),
    [
        ({"initial": "sin(pi*x)"}, "u or its flux is negative in the edge 'e'"),
        ({"initial": "0.6*x"}, "u or its flux is negative in the edge 'e'"),
        ({"initial": "0.5", "node": ["A: u=-t"]}, "the node 'A' is given a negative u"),
    ],
)
def test_a_single_law_that_would_flow_against_its_edge_is_refused(more, text):
    edges = [{"name": "e", "from": "A", "to": "B", "length": 2}]
    with pytest.raises((rp.InputError, rp.RunError), match=text):
        run(rp.Problem(flux="u*(1 - u)", network=edges, **{"node": ["A: u=0.1"]} | more), 20)
