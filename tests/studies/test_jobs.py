"""Whatever the shell can do, Python can: cases, sweeps, result folders, checkpoints and restarts."""

import math
from pathlib import Path

import numpy as np
import pytest
import truth
from launch import assert_same_frames, cli, final, summary
from truth import X

import relaxpetsc as rp
from relaxpetsc.parallel.options import current_options
from relaxpetsc.results.csv_file import csv_lines

FAMILY = rp.Problem(initial="0.5 + a*sin(pi*x)", t_end=0.2)


def test_a_case_gives_what_the_shell_does(capsys):
    before = current_options()
    results = rp.run(
        "shock", t_end=0.05, reference="exact", out="python", no_plot=True, options={"ts_type": "bdf"}
    )
    cli("shock --t-end 0.05 --reference exact -ts_type bdf --out shell")
    assert_same_frames("python", "shell", 0)
    assert results.summary["errors"] == summary("shell")["errors"] and results.summary["integrator"] == "bdf"
    np.testing.assert_allclose(results.solution(final("shell")[:, 0]), final("shell")[:, 1], atol=1e-13)
    assert results.solution.estimated_error == pytest.approx(results.summary["errors"]["estimated"])
    assert current_options() == before and capsys.readouterr().out == ""
    assert repr(results) == "<Results in python: run, done>"


def test_a_case_as_a_problem():
    case = rp.load_case("damped-burgers")
    assert (case.problem.parameters, case.members) == ({"k": 0.5}, None)
    Path("mine.toml").write_text(
        'initial = "a*x"\nparam = { a = [1, 2] }\ncells = 50\n[petsc]\nts_type = "bdf"'
    )
    case = rp.load_case("mine.toml")
    assert (case.members, case.method, case.options) == (
        [{"a": 1}, {"a": 2}],
        {"cells": 50},
        {"ts_type": "bdf"},
    )


def test_a_sweep_in_memory_and_in_a_folder():
    settings = {"scheme": "lumped", "epsilon": 0, "frames": 2}
    held = rp.solve_many(FAMILY, {"a": [0.6, 1]}, **settings)
    saved = rp.solve_many(FAMILY, {"a": [0.6, 1]}, out="sweep", no_plot=True, **settings)
    assert truth.l1(held[1](X), truth.burgers_sine(X, 0.2)) < 2e-4 and held[0].speed == held[1].speed
    for ours, theirs in zip(held, saved, strict=True):
        np.testing.assert_array_equal(ours.u, theirs.u)
        assert ours.problem.parameters == theirs.problem.parameters
    assert all(each.estimated_error < 1e-3 for each in rp.solve_many(FAMILY, [0.6, 1], accuracy=1e-3))


def test_a_solve_stops_and_either_python_or_the_shell_goes_on():
    x = np.linspace(-1, 1, 50)
    problem = rp.Problem(flux=lambda u: u**2 / 2, initial=(x, truth.smooth(x)), t_end=0.05)
    expected = rp.solve(problem)(X)
    for folder in ("first", "second", "third"):
        with pytest.raises(rp.Stopped, match=f"run.restart='{folder}'"):
            rp.solve(problem, out=folder, wall_time=0.01, no_plot=True)
        assert summary(folder)["status"] == "stopped"
    cli("--restart third")
    for solution in (
        rp.run(restart="first").solution,
        rp.solve(problem, restart="second"),
        rp.Solution.load("third"),
    ):
        np.testing.assert_allclose(solution(X), expected, atol=1e-9)


def test_training_and_predicting_in_folders():
    families = [FAMILY, rp.Problem(initial="a*cos(pi*x)", t_end=0.1)]
    settings = {"scheme": "lumped", "cells": 200, "windows": 1}
    saved = rp.train(families, {"a": [0.8, 1.2]}, out="model", no_plot=True, **settings)
    expected = rp.train(families, {"a": [0.8, 1.2]}, **settings).predict(FAMILY.initial, a=1)(X)
    np.testing.assert_allclose(saved.predict(FAMILY.initial, a=1)(X), expected, atol=1e-10)
    results = rp.run(
        "model", command="predict", initial=FAMILY.initial, param={"a": 1}, out="new", no_plot=True
    )
    assert isinstance(results.solution, rp.Prediction) and not results.solution.flagged
    np.testing.assert_allclose(results.solution(X), expected, atol=1e-10)


def test_warnings_reach_python_and_the_summary():
    with pytest.warns(rp.RelaxWarning, match="estimated error"):
        results = rp.run(command="solve", scheme="lumped", cells=12, out="run", no_plot=True)
    assert "estimated error" in results.summary["warnings"][0]


def test_a_failure_keeps_earlier_results_and_frees_the_folder():
    rp.run(command="solve", t_end=0.01, out="run", no_plot=True)
    with pytest.raises(rp.InputError, match="already holds results"):
        rp.run(command="solve", t_end=0.02, out="run")
    with pytest.raises(rp.RunError, match="(?s)blew up.*earlier results in run are unchanged"):
        rp.run(command="solve", out="run", force=True, options={"ts_type": "euler", "ts_dt": 0.01})
    assert rp.run(restart="run", t_end=0.02).solution.times[-1] == 0.02


def test_a_function_that_no_restart_could_keep_is_refused_before_any_work():
    with pytest.raises(rp.InputError, match="cannot keep a function that it cannot trace"):
        rp.solve(rp.Problem(flux=lambda u: math.pow(u, 2)), out="run")
    assert not Path("run").exists()


def test_a_large_table_keeps_every_bit():
    random = np.random.default_rng(0)
    rows = random.normal(size=(300, 300)) * 10.0 ** random.integers(-300, 300, (300, 300))
    np.testing.assert_array_equal(np.loadtxt(csv_lines(rows), delimiter=","), rows)
