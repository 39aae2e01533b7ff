"""The estimate covers what users look at, and says so where it is blind."""

import re
import sys
import warnings

import numpy as np
import pytest
import truth
from flows import OPEN, WALLS, solve, water
from launch import ROOT, cli, summary

import relaxpetsc as rp

sys.path.append(str(ROOT / "runs/bench"))
from system_estimates import trial  # noqa: E402

CLICK = rp.Problem(
    equation="acoustics", initial="p=0; v=0", left="p=exp(-((t - 0.05)/0.004)^2)", right="outflow",
    domain=(0, 1), t_end=2,
)  # fmt: skip
TSUNAMI = water(
    define={"bed": "max(-4000, -100 - (1e6 - x)/50)"}, initial="surface=exp(-((x - 3e5)/2e4)^2); q=0",
    domain=(0, 1e6), t_end=4200, **OPEN,
)  # fmt: skip


def heard(problem, **method):
    """The solution, and all its warnings as one text."""
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        solution = rp.solve(problem, **method)
        solution.estimated_worst  # noqa: B018
    return solution, " | ".join(dict.fromkeys(str(each.message) for each in found))


def advised(text):
    return int(re.search(r"--cells (\d+)", text)[1])


def test_seeded_systems_with_ends_beds_and_probes():
    """The benchmark has 256 of these."""
    found = [trial(seed, cells=50 + 3 * seed) for seed in range(16)]
    ratios = np.array([solution.estimated_worst / true for _, solution, true, _ in found])
    assert (np.abs(np.log(ratios)) < np.log(3)).mean() >= 0.9 and ratios.min() > 0.1
    assert all(warned for _, _, true, warned in found if true > 0.15)


@pytest.mark.parametrize("t_end", [2, 60])
def test_a_wave_that_has_left_is_still_judged(t_end):
    """The truth is d'Alembert's, just before it leaves."""
    problem = rp.Problem(
        equation="acoustics", initial="p=0; v=0", left="p=exp(-((t - 0.1)/0.02)^2)", right="outflow",
        domain=(0, 1), t_end=t_end,
    )  # fmt: skip
    solution, text = heard(problem, cells=160)
    x, early = np.linspace(0, 1, 4001), rp.Problem(**problem.statement.keywords(), domain=(0, 1), t_end=1)
    exact = np.exp(-((0.9 - x) ** 2) / 0.02**2)
    true = np.abs(solve(early, 160)["p"](x) - exact).mean() / np.abs(exact - exact.mean()).mean()
    assert true / 2 < solution.estimated_worst < 2 * true and solution.estimated_error < 1e-6
    assert re.fullmatch(r"[pv] at t = [\d.]+", solution.error_where) and solution.error_where in text


def test_a_click_at_a_probe_is_warned_of_and_the_advice_restores_it():
    solution, text = heard(CLICK, probe=[0.9])
    assert solution.estimated_worst > 0.3
    assert "the event at the left end at t = 0.05" in text
    for method, error in (({"cells": advised(text)}, 0.05), ({"accuracy": 1e-2}, 0.02)):
        assert rp.solve(CLICK, probe=[0.9], **method).probes["p@0.9"].max() == pytest.approx(1, abs=error)


def test_accuracy_keeps_a_floods_peak():
    river = water(
        domain=(0, 2e5), t_end=432000, define={"bed": "0.001*(2e5 - x)"}, right="outflow",
        initial="h=(0.035/sqrt(0.001))^0.6; q=1",
        left={"t": [0, 2e4, 23600, 30800, 5e5], "q": [1, 1, 5, 1, 1]},
    )  # fmt: skip
    found = rp.solve(river.at(manning=0.035), probe=[15e4], accuracy=1e-3)
    assert found.probes["q@150000"].max() == pytest.approx(2.121, rel=2e-3)


def test_the_sea_bed_is_no_part_of_a_tsunami():
    solution, text = heard(TSUNAMI)
    assert solution.estimated_worst > 0.1 and solution.estimated_error > 0.02 and "--cells" in text
    assert rp.solve(TSUNAMI, accuracy=1e-2)["surface"].u.max() == pytest.approx(1.20, abs=0.03)


@pytest.mark.parametrize(
    "problem",
    [
        water(define={"bed": "0.5*exp(-9*x^2)"}, initial="surface=1; q=0", **WALLS),
        water(define={"bed": "0.5*exp(-9*x^2)"}, initial="h=1 - 0.5*exp(-9*x^2); q=0", **WALLS),
        water(define={"bed": "2*exp(-9*x^2)"}, initial="surface=1; q=0", **WALLS),
        water(
            domain=(0, 5e4), t_end=2e4, define={"bed": "0.001*(5e4 - x)"}, parameters={"manning": 0.035},
            initial="h=(0.035/sqrt(0.001))^0.6; q=1", left="q=1", right="outflow",
        ),
        rp.Problem(
            equation="gas-pipe", domain=(0, 5e4), t_end=500, parameters={"friction": 0.01}, left="p=60e5",
            initial="flow=100; p=sqrt(60e5^2 - friction*c^2*(400/pi)^2*x)", right="flow=100",
        ),
        rp.Problem(equation="euler", initial="rho=2 + sin(pi*x); v=1; p=1"),
        water(initial="h=1; q=0", source="1e-3; 0", **WALLS),
    ],
    ids=["lake", "lake typed again", "island", "uniform river", "steady pipe", "contact", "even rain"],
)  # fmt: skip
def test_what_hardly_moves_gets_no_false_alarm(problem):
    solution, text = heard(problem, probe=[np.mean(problem.domain), problem.domain[1]])
    assert solution.estimated_worst < 0.02 and not text


def test_a_periodic_law_is_judged_at_its_probes():
    solution, _ = heard(rp.Problem(t_end=0.9), scheme="lumped", epsilon=0, cells=60, probe=[-0.8])
    t, ours = solution.probes["t"][::20], solution.probes["u@-0.8"][::20]
    exact = np.array([truth.burgers_sine(np.array([-0.8]), time)[0] for time in t])
    true = np.abs(ours - exact).mean() / np.abs(exact - exact[0]).mean()
    assert solution.error_where == "u@-0.8" and true / 2 < solution.estimated_worst < 2 * true


def test_the_moving_hats_are_judged_over_their_run_too():
    problem = rp.Problem(flux="u", initial=0, left="u=exp(-((t - 0.3)/0.06)^2)", right="outflow", t_end=4)
    solution, text = heard(problem, scheme="dae", cells=80, frames=3)
    x = np.linspace(-1, 1, 2001)
    exact = np.exp(-((0.7 - x) ** 2) / 0.06**2)
    true = np.abs(solution(x, 2) - exact).mean() / np.abs(exact - exact.mean()).mean()
    assert true / 2 < solution.estimated_worst < 2 * true and "estimated error" in text


def test_it_is_the_same_on_any_ranks_after_a_stop_and_for_a_saved_result():
    line = "solve --equation shallow-water --domain 0 1000 --t-end 400 --initial h=2;q=0 --right outflow "
    line += "--left q=exp(-((t-60)/20)^2) --probe 700 --define bed=0.3*exp(-((x-500)/90)^2) --cells 200"
    cli(f"{line} --out one")
    cli(f"{line} --frames 2 --wall-time 0.01 --out stopped", 75)
    cli("--restart stopped", ranks=3)
    first, second = summary("one"), summary("stopped")
    assert (
        second["errors"] == pytest.approx(first["errors"], rel=1e-6)
        and first["error_where"] == second["error_where"]
    )
    assert rp.Solution.load("one").estimated_worst == pytest.approx(
        first["errors"]["estimated_worst"], rel=1e-6
    )


def test_a_run_too_fine_for_a_history_is_extrapolated_to():
    problem = rp.Problem(equation="acoustics", initial="p=sin(pi*x); v=0", t_end=0.002)
    solution = rp.solve(problem, cells=2**17)
    x = np.random.default_rng(0).uniform(-1, 1, 10**5)
    exact = np.sin(np.pi * x) * np.cos(0.002 * np.pi)
    assert np.abs(solution["p"](x) - exact).mean() / 3 < solution.estimated_worst < 1e-7


def test_data_that_every_grid_averages_away():
    solution, text = heard(rp.Problem(equation="acoustics", initial="p=sin(2560*pi*x); v=0", t_end=0.1))
    assert solution.estimated_worst > 0.5 and "estimated error" in text


def test_a_spike_that_is_nothing_in_l1():
    spiked = rp.Problem(
        equation="acoustics", initial="p=sin(pi*x) + exp(-((x - 0.3)/1e-3)^2); v=0", t_end=0.2
    )
    _, text = heard(spiked)
    assert "the initial p has a feature 0.00166 wide at x = 0.3" in text
    assert rp.solve(spiked, cells=advised(text))["p"](0.5) == pytest.approx(
        np.cos(0.2 * np.pi) + 0.5, abs=0.03
    )


def test_a_dike_narrower_than_a_cell():
    polder = water(
        domain=(0, 1000), t_end=360, define={"bed": "3*box(x, 503, 505)"}, parameters={"manning": 0.03},
        initial="surface=where(x < 504, 2, 0); q=0", **WALLS,
    )  # fmt: skip
    flooded, text = heard(polder, cells=100, scheme="lumped")
    assert flooded["h"](550) > 0.1 and "bed has a crest 3 high and 2 wide" in text
    assert solve(polder, advised(text))["h"](550) < 1e-9
    assert rp.solve(polder, accuracy=0.1, scheme="lumped")["h"](550) < 1e-9


def test_a_traffic_light_of_a_few_cells():
    road = rp.Problem(
        flux="15*u*(1 - u/0.15)*(1 - box(x, 500, 520)*(mod(t, 60) < 30))", domain=(0, 1000), t_end=360,
        initial=0.04, left="u=0.04", right="outflow",
    )  # fmt: skip
    _, text = heard(road, scheme="lumped")
    assert "a coefficient of the flux jumps at x = 500 and again 20 further on" in text
    density = heard(road, cells=advised(text), probe=[530], no_estimate=True, scheme="lumped")[0].probes[
        "u@530"
    ][1000:]
    assert (15 * density * (1 - density / 0.15)).mean() == pytest.approx(0.28125, rel=0.02)


def test_a_source_that_falls_between_the_cells():
    _, text = heard(
        water(initial="h=1; q=0", source="exp(-((x - 0.3)/2e-4)^2 - ((t - 0.5)/0.1)^2); 0", **WALLS)
    )
    assert re.search(r"at t = 0.5 the equation has a feature 0.000333 wide at x = 0.3", text)


def detonation(rate):
    return rp.Problem(
        variables="rho,m,E,Z", define={"v": "m/rho", "p": "0.4*(E - m*v/2 - 25*Z)"},
        domain=(0, 30), t_end=1.5,
        flux="m; m*v + p; (E + p)*v; Z*v", source=f"0; 0; 0; -{rate}*Z*(p/rho > 2)", **OPEN,
        initial="rho=where(x < 10, 1.6812, 1); m=4.8531*(x < 10); E=where(x < 10, 60.923, 27.5); Z=x >= 10",
    )  # fmt: skip


def test_a_stiff_reaction_is_warned_of_until_its_front_is_right():
    """Chapman and Jouguet's speed takes it to 20.7, less the time that it takes to ignite."""
    assert "reaction is not resolved" in heard(detonation(1e4))[1]
    wrong, text = heard(detonation(100))
    right, last_text = heard(detonation(100), cells=advised(text))
    fronts = [each.x[np.argmax(each["Z"].u[0] > 0.5)] for each in (wrong, right)]
    assert fronts[0] > 22 and fronts[1] == pytest.approx(20.6, abs=0.2) and "reaction" not in last_text


def test_a_bistable_source_is_one_too_but_friction_and_relaxation_are_not():
    front = {"initial": "x < 0.3", "domain": (0, 1), "t_end": 0.3, **OPEN}
    assert "reaction" in heard(rp.Problem(flux="u", source="-1e4*u*(u - 1)*(u - 0.4)", **front))[1]
    relaxed = rp.Problem(
        variables="u,w", flux="w; 4*u", source="0; 1e5*(u^2/2 - w)", **front | {"initial": "u=x < 0.3; w=u/2"}
    )
    assert "reaction" not in heard(relaxed)[1]


LAYERS = {"domain": (0, 10), "t_end": 4.5, "initial": "p=exp(-((x - 2.5)/0.5)^2); v=p", **OPEN}
HARD_WALL = rp.Problem(
    equation="acoustics", define=dict.fromkeys(("density", "bulk"), "where(x < 5, 1, 30)"), **LAYERS
)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (
            HARD_WALL,
            "bulk jumps at x = 5",
        ),
        (
            rp.Problem(
                equation="gas-pipe", domain=(0, 5000), t_end=50, initial="p=60e5; flow=50", left="p=60e5",
                right="flow=50", define={"diameter": "where(x < 2500, 0.9, 0.5)"},
            ),
            "diameter jumps at x = 2500",
        ),
        (
            rp.Problem(
                variables="A,Q", define={"B": ([0, 500, 500, 1000], [20, 20, 5, 5]), "h": "A/B"}, reflect="Q",
                flux="Q; Q^2/A + 9.81*A*h/2", source="0; 9.81*h^2/2*B_x", domain=(0, 1000), t_end=60,
                initial="h=2; Q=0", **WALLS,
            ),
            "B jumps at x = 500",
        ),
        (
            rp.Problem(equation="acoustics", define={"density": "3 + 2*tanh((x - 5)/0.01)"}, **LAYERS),
            "density all but jumps within a cell at x = .*--cells",
        ),
    ],
    ids=["sound", "pipe", "channel", "steep"],
)  # fmt: skip
def test_a_coefficient_that_jumps_is_warned_of_by_name(problem, words):
    assert re.search(words, heard(problem, scheme="lumped")[1])


def test_growth_is_warned_of_only_without_a_cause():

    assert "no source feeds it" in heard(HARD_WALL, no_estimate=True, scheme="lumped")[1]
    solution, text = heard(HARD_WALL, scheme="lumped")
    assert "could not be estimated" in text and solution.estimated_worst is None
    fed = rp.Problem(flux="u", source="20*u", initial=1, left="outflow", right="outflow")
    filled = rp.Problem(flux="u*(x < 0.9)", initial=1e-5, left="u=1e-5", right="outflow", t_end=5000)
    assert solve(fed, 2000)(0) == pytest.approx(np.exp(20), rel=0.05) and solve(filled, 64).u.mean() > 0.02


def test_probes_too_sparse_for_an_event_say_so():
    slow = water(
        initial="h=1; q=0", left="q=0.1*box(t, 500, 500.5)", right="outflow", domain=(0, 100), t_end=2000
    )
    assert "may miss the peak of the event at t = 500" in heard(slow, probe=[5], cells=50)[1]


def test_checks_that_follow_an_event_and_its_jumps_may_coincide():
    gate = rp.Problem(
        flux="u", initial=1, left="u=1 + box(t, 40.2, 40.5)", right="outflow", domain=(0, 0.4), t_end=80
    )
    assert 0.01 < heard(gate, cells=64)[0].estimated_worst < 0.2
