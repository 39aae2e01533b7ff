"""Channels in a network: at rest, in steady flow, over weirs, with bores and from a dry start."""

import logging

import numpy as np
import pytest
from flows import fv, orders
from grids import FORK, GRAVITY, river, run, unexplained
from scipy.optimize import brentq

import relaxpetsc as rp


@pytest.mark.parametrize("level", [4.0, 2.2], ids=["deep", "with a shore"])
def test_a_fork_stays_at_rest(level):
    found = run(river(FORK, initial=f"surface={level}; Q=0", t_end=9000), 45, frames=2)
    assert np.abs(found["Q"].u).max() < 1e-11 and np.abs(np.diff(found["A"].u, axis=0)).max() < 1e-12
    assert found["surface"]("fork") == pytest.approx(level, abs=1e-12) and found.steps > 50


def normal_depth(flow, width, slope, manning=0.03):
    def miss(h):
        return width * h * (width * h / (width + 2 * h)) ** (2 / 3) * slope**0.5 / manning - flow

    return brentq(miss, 1e-3, 50)


def test_a_confluence_with_an_outflow_finds_the_normal_depth_and_keeps_it():
    rows = "a one join 20000 8 30 10 0.03\nb two join 3000 3 14 10 0.03\nc join sea 10000 12 10 0 0.03"
    found = run(river(rows, "one: Q=12", "two: demand=-3", "sea: outflow", t_end=1e5), 99, frames=2)
    assert found["h"]("a", 2000) == pytest.approx(normal_depth(12, 8, 1e-3), rel=1e-6)
    assert found["h"](["join", "sea"]) == pytest.approx(normal_depth(15, 12, 1e-3), rel=1e-6)
    assert found["demand"]("sea") == pytest.approx(15, rel=1e-10)
    assert np.abs(np.diff(found["A"].u, axis=0)).max() < 1e-10 * found["A"].u.max()


def test_a_weir_and_a_gate_pass_what_their_formulas_say():
    rows = "a in pool 500 5 0 0 0.02\n{}\nb tail out 500 5 -3 -4 0.02"
    weir = run(river(rows.format("w pool tail - 4 - - - weir 1.5"), "in: Q=6", "out: outflow"), 40)
    assert weir["surface"]("pool") - 1.5 == pytest.approx(1.5 * (1.5**2 / GRAVITY) ** (1 / 3), rel=1e-8)
    gate = run(river(rows.format("g pool tail - - - - - gate - 0.4"), "in: Q=6", "out: outflow"), 40)
    assert gate["h"]("pool") == pytest.approx(0.244 + (6 / 5 / 0.244) ** 2 / (2 * GRAVITY), rel=1e-8)


def test_a_bore_crosses_two_cuts_as_it_crosses_none():
    common = {"initial": "h=2; Q=0", "t_end": 150}
    whole = rp.Problem(equation="channel", domain=(0, 1000), left="Q=8", right="wall", **common).at(width=4)
    rows = "a in m 300 4 0 0 0\nb n m 200 4 0 0 0\nc n end 500 4 0 0 0"
    x, truth = np.linspace(0, 500, 501), fv(whole, 4000)["h"]
    found = [run(river(rows, "in: Q=8", **common), cells) for cells in (100, 400)]
    errors = np.array([np.abs(each["h"]("c", x) - truth(500 + x)).mean() for each in found])
    assert errors[1] < 2e-3 and orders(errors) > 1.6
    assert found[1]["h"]("b", 100) == pytest.approx(truth(400), rel=2e-4) and unexplained(found[1]) < 1e-12


def test_a_flood_runs_into_a_dry_fork_and_settles_to_its_steady_state():
    nodes = ("source: Q=6", "bay: surface=0.5", "harbour: outflow")
    found = run(river(FORK, *nodes, initial="surface=0.5; Q=0", t_end=30000), 45, frames=31, arrival="h>0.1")
    steady = run(river(FORK, *nodes), 45)
    assert found["h"].u.min() == 0 and np.abs(found["v"].u).max() < 3 and unexplained(found) < 1e-12
    assert found["demand"](["bay", "harbour"]) == pytest.approx(
        steady["demand"](["bay", "harbour"]), rel=0.01
    )
    arrival = found.maps["arrival"][found.maps["edge"] == "upper"]
    assert (np.diff(arrival) > 0).all() and 2500 < arrival[-1] < 5000


def test_a_river_that_falls_dry_goes_on_with_explicit_steps(caplog):
    nodes = ("source: Q=6*max(1 - t/20000, 0)", "bay: surface=0.5", "harbour: outflow")
    with caplog.at_level(logging.WARNING, "relaxpetsc"):
        found = run(river(FORK + "dry hill fork 1000 2 6 1.5 0.03", *nodes, t_end=30000), 40)
    assert "the steps are explicit" in caplog.text and unexplained(found) < 1e-12
    assert found["h"]("hill") < 1e-6 and 0 < found["h"]("source") < 0.1


def test_supercritical_flow_through_a_node_is_warned_of():
    rows = "a in m 100 4 10 5 0.012\nb m out 100 4 5 0 0.012"
    with pytest.warns(rp.RelaxWarning, match="supercritical at the node 'm'"):
        run(river(rows, "in: Q=4", "out: outflow", initial="h=0.3; Q=4", t_end=40), 40)


def test_a_pump_that_runs_dry_names_its_node():
    with pytest.raises(rp.RunError, match="runs dry at the node 'bay'"):
        run(river(FORK, "bay: demand=5", initial="surface=2; Q=0", t_end=1e4), 45)
