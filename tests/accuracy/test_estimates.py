"""Every run knows its error, and --accuracy delivers."""

import re
import shlex

import numpy as np
import pytest
import truth
from launch import cli, error, final, summary
from schemes.hats.test_lumped import RIEMANN, riemann
from truth import X
from units import CHANGES, Units

import relaxpetsc as rp

quiet = pytest.mark.filterwarnings("ignore::relaxpetsc.RelaxWarning")


def true_error(solution, expected):
    return np.abs(solution(X) - expected).mean() / np.abs(expected - expected.mean()).mean()


def drawn(random):
    """A problem, and its entropy solution at X from a formula."""
    if (kind := random.integers(6)) < len(RIEMANN):
        return riemann(*RIEMANN[kind])
    time = random.uniform(0.05, 1)
    if kind == 4:
        return rp.Problem(t_end=time), truth.burgers_sine(X, time)
    return rp.Problem(source="-k*u", t_end=time).at(k=1), np.exp(-time) * truth.burgers_sine(
        X, 1 - np.exp(-time)
    )


@quiet
@pytest.mark.parametrize(("scheme", "count"), [("dae", 10), ("galerkin", 10), ("lumped", 60)])
def test_within_a_factor_of_three(scheme, count):
    random, ratios = np.random.default_rng(count), []
    for _ in range(count):
        (problem, expected), lumped = drawn(random), scheme == "lumped"
        method = {
            "cells": int(10 ** random.uniform(1.7, 3.2)),
            "epsilon": [None, 0.01, 0][random.integers(2 + lumped)],
        }
        method |= {"limiter": "none"} if lumped and random.random() < 0.3 else {}
        solution = rp.solve(problem, scheme=scheme, **method)
        ratios.append(solution.estimated_error / true_error(solution, expected))
    assert min(ratios) > 1 / 3 and max(ratios) < 3


@pytest.mark.parametrize("t_end", [0.2, 1])
@pytest.mark.parametrize(
    "method", [{"epsilon": 0}, {"epsilon": 2e-5}, {"epsilon": 0, "limiter": "none"}], ids=str
)
def test_also_for_a_run_finer_than_any_yardstick(method, t_end):
    solution = rp.solve(rp.Problem(t_end=t_end), scheme="lumped", cells=20_000, **method)
    x = -1 + 2 * (np.arange(2**17) + 0.5) / 2**17
    expected = truth.burgers_sine(x, t_end)
    true = np.abs(solution(x) - expected).mean() / np.abs(expected - 0.5).mean()
    assert true / 2 < solution.estimated_error < 2 * true


def test_transport():
    solution = rp.solve(rp.Problem(source="-k*u", t_end=0.7).at(k=2), scheme="transport", cells=30)
    expected = np.exp(-1.4) * truth.smooth(X - 0.7)
    assert solution.estimated_error == pytest.approx(true_error(solution, expected), rel=0.02)


@pytest.mark.parametrize("scheme", ["galerkin", "lumped", "transport"])
def test_the_same_estimate_in_any_units(scheme):
    def estimated(units):
        problem = units.problem(0.7, linear=scheme == "transport")
        return rp.solve(problem, scheme=scheme, cells=100, epsilon=0.02 * units.time).estimated_error

    np.testing.assert_allclose([estimated(units) for units in CHANGES], estimated(Units()), rtol=1e-3)


@quiet
@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ({}, "epsilon"),
        ({"scheme": "lumped", "epsilon": 0.01}, "epsilon"),
        ({"scheme": "lumped", "epsilon": 1e-4, "cells": 30_000}, "epsilon"),
        ({"cells": 40}, "grid"),
        ({"scheme": "lumped", "cells": 60}, "grid"),
        ({"scheme": "lumped", "epsilon": 1e-5, "limiter": "none"}, "grid"),
        ({"options": {"ts_dt": 0.05}}, "step"),
        ({"scheme": "galerkin", "options": {"ts_type": "beuler", "ts_dt": 0.02}}, "step"),
    ],
    ids=str,
)
def test_the_main_cause(method, cause):
    assert rp.solve(rp.Problem(t_end=0.5), **method).error_cause == cause


def test_an_epsilon_that_the_user_chose_gets_no_warning():
    solution = rp.solve(rp.Problem(), epsilon=0.05)
    assert solution.estimated_error == pytest.approx(true_error(solution, truth.burgers_sine(X, 1)), rel=0.2)


def test_python_estimates_in_full_only_when_asked(monkeypatch):
    from relaxpetsc.schemes.hats.reruns import LumpedRuns

    grids, solve = [], LumpedRuns.solve
    monkeypatch.setattr(
        LumpedRuns, "solve", lambda self, cells, *more: grids.append(cells) or solve(self, cells, *more)
    )
    assert rp.solve(rp.Problem(), scheme="lumped", no_estimate=True).estimated_error is None and not grids
    solution = rp.solve(rp.Problem(), scheme="lumped", epsilon=0, cells=4000)
    assert 0 < max(grids) <= 500
    assert solution.estimated_error < 1e-3 and max(grids) >= 2000


def test_python_warns_unasked():
    with pytest.warns(
        rp.RelaxWarning, match=r"estimated error is \d+%.*mainly from the time step.*-ts_dt 0.001"
    ):
        rp.solve(rp.Problem(t_end=0.5), options={"ts_dt": 1})


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        ("--t-end 0.5 -ts_dt 1 --frames 2", "step"),
        (
            "--source 100*u*(1-u) --initial box(x,0.1,0.3) --domain 0 1 --t-end 0.3"
            " --scheme lumped --epsilon 0",
            "grid",
        ),
        ("--initial exp(-(x/0.02)^2) --t-end 0.05", "epsilon"),
    ],
)
def test_a_warning_names_settings_that_do(job, cause):
    warned = cli(f"solve {job} --out first").stderr
    assert summary("first")["error_cause"] == cause and summary("first")["errors"]["estimated"] > 0.05
    advice = re.search(r"estimated error.* Use (-.*?)(\.\n| or )", warned)[1]
    job = job.replace("-ts_dt 1", "")
    assert cli(f"solve {job} {shlex.join(advice.split())} --frames 2 --out second").stderr == ""
    assert summary("second")["errors"]["estimated"] < 0.05


def test_data_far_narrower_than_a_cell():
    spike = rp.Problem(initial="exp(-((x - 0.1231)/5e-5)^2)/(5e-5*sqrt(pi))", t_end=1e-4)
    with pytest.warns(rp.RelaxWarning, match=r"mainly from the grid.*--cells \d{5} "):
        assert 2 * rp.solve(spike, scheme="lumped", epsilon=0)(X).mean() == pytest.approx(1, rel=1e-3)


def test_the_shell_prints_and_stores_it_on_any_ranks():
    job = "solve --initial 0.5+a*sin(pi*x) --t-end 0.4 --scheme lumped --reference exact"
    assert re.search(r"estimated error: .* mainly from", cli(f"{job} --param a=1 --out one").stdout)
    cli(f"{job} --param a=1 --out three", ranks=3)
    found = summary("one")["errors"]
    assert found["estimated"] == pytest.approx(summary("three")["errors"]["estimated"], rel=1e-6)
    assert found["estimated"] == pytest.approx(found["l1_of_variation"], rel=0.2)
    assert "of the 9 runs" in cli(f"{job} --param a=0.6:1:9 --out sweep", ranks=2, ranks_per_run=1).stdout
    assert 2 <= sum("estimated" in member["errors"] for member in summary("sweep")["members"]) <= 3
    cli(f"{job} --param a=1 --no-estimate --out none")
    assert "estimated" not in summary("none")["errors"]


@pytest.mark.parametrize("accuracy", [3e-2, 1e-3])
def test_accuracy_is_delivered_without_waste(accuracy):
    random = np.random.default_rng(1)
    for problem, expected in (drawn(random) for _ in range(12)):
        solution = rp.solve(problem, accuracy=accuracy)
        assert solution.estimated_error <= accuracy and solution.epsilon == 0
        assert true_error(solution, expected) <= accuracy
        assert true_error(solution, expected) > accuracy / 10 or solution.cells < 200


@pytest.mark.parametrize("scheme", ["dae", "galerkin"])
def test_accuracy_with_a_named_scheme_on_a_fast_stream(scheme):
    solution = rp.solve(rp.Problem(initial="340.5 + sin(pi*x)", t_end=0.5), scheme=scheme, accuracy=8e-3)
    assert 1e-3 < true_error(solution, 340 + truth.burgers_sine(X, 0.5)) < 8e-3


def test_accuracy_refines_a_run_that_falls_short():
    """The pilots know nothing of transport's time step, which here makes most of the error."""
    job = "solve transport --initial 0.3+0.2*sin(pi*x) -ts_type beuler --accuracy 1e-3 --reference exact"
    assert "refined" in cli(f"{job} --out run").stdout
    assert summary("run")["errors"]["l1_of_variation"] < 1e-3


def test_accuracy_overrides_a_case_and_survives_a_restart():
    job = "solve smooth --accuracy 1e-3 --samples 16385"
    cli(f"{job} --wall-time 0.01 --out run", 75)
    cli(f"{job} --restart run", ranks=3)
    assert (summary("run")["scheme"], summary("run")["epsilon"]) == ("lumped", 0)
    assert true_error(lambda _: final("run")[1::2, 1], truth.burgers_sine(X, 1)) < 1e-3


def test_accuracy_out_of_reach_says_what_it_would_cost():
    assert re.search(
        r"out of reach.* cells, .* steps and .* (days|years).*can be had", error("solve --accuracy 1e-8")
    )
    with pytest.raises(rp.InputError, match="--scheme lumped is far faster.*--cells .* --epsilon"):
        rp.solve(rp.Problem(), scheme="dae", accuracy=1e-5)
    for clash in ({"cells": 100}, {"epsilon": 0}, {"no_estimate": True}):
        with pytest.raises(rp.InputError, match="Drop it, or drop"):
            rp.solve(rp.Problem(), accuracy=1e-3, **clash)
