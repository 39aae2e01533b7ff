"""Results as a notebook user expects them: shown, indexed, drawn, saved, pickled, and fed back in."""

import math
import pickle
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import truth
import xarray as xr
from launch import ROOT
from truth import X

import relaxpetsc as rp

matplotlib.use("agg")
FAMILY = rp.Problem(initial="0.5 + a*sin(pi*x)", t_end=0.2)
LUMPED = {"scheme": "lumped", "cells": 200}
NODES = np.linspace(-1, 1, 401)
PROBLEMS = {
    "expressions": FAMILY.at(a=1),
    "traced": rp.Problem(
        flux=lambda u: u**2 / 2, initial=lambda x, a: 0.5 + a * np.sin(np.pi * x), t_end=0.2
    ).at(a=1),
    "opaque": rp.Problem(
        flux=lambda u: math.pow(u, 2) / 2, initial=lambda x: 0.5 + math.sin(math.pi * x), t_end=0.2
    ),
    "a table, drifting": rp.Problem(initial=(NODES, 340 + truth.smooth(NODES)), t_end=0.2),
}


@pytest.fixture(scope="module")
def model():
    return rp.train(FAMILY, {"a": [0.8, 1.2]}, windows=2, **LUMPED)


def assert_same(copy, result):
    assert type(copy) is type(result) and (copy.times == result.times).all()
    np.testing.assert_array_equal(copy.u, result.u)
    np.testing.assert_array_equal(copy(X), result(X))
    for name in ("steps", "seconds", "mass_drift", "speed", "epsilon", "drift", "effective_epsilon"):
        assert getattr(copy, name) == getattr(result, name)
    assert rp.compare(copy).l1 == pytest.approx(rp.compare(result).l1, rel=1e-3)
    assert copy.estimated_error == pytest.approx(result.estimated_error, rel=1e-3)


def test_x_and_all_frames(model):
    for result in (rp.solve(FAMILY.at(a=1), frames=5, **LUMPED), model.predict(a=1, frames=5)):
        np.testing.assert_allclose(result.x, np.arange(200) / 100 - 1, atol=1e-15)
        expected = [truth.burgers_sine(result.x, t) for t in np.linspace(0, 0.2, 5)]
        np.testing.assert_allclose(result.u, expected, atol=0.02)
        np.testing.assert_array_equal(np.asarray(result), result.u)
    assert (model.x == result.x).all()


def test_reprs(model):
    solution = rp.solve(FAMILY.at(a=1), frames=3, **LUMPED)
    assert repr(solution) == "<Solution for a = 1: lumped, 200 cells, epsilon = 0.001, 3 frame(s) to t = 0.2>"
    assert f"estimated error {solution.estimated_error:.1e}" in repr(solution)
    assert repr(model).startswith("<Model for a in [0.8, 1.2]: sampled, 2 window(s) to t = 0.2, ")
    assert "<Prediction for a = 0.9: " in repr(model.predict(a=0.9)) and "indicator" in repr(
        model.predict(a=0.9)
    )
    assert "table of 403 points" in repr(PROBLEMS["a table, drifting"])


def test_plots(model):
    solution = rp.solve(FAMILY.at(a=1), frames=3, **LUMPED)
    axes = model.predict(a=1).plot(ax=solution.plot(0.1), color="red")
    initial, middle, end = axes.lines
    for line, time in ((initial, 0), (middle, 0.1), (end, 0.2)):
        np.testing.assert_allclose(line.get_ydata(), truth.burgers_sine(line.get_xdata(), time), atol=0.02)
    assert end.get_color() == "red" and end.get_label() == "a = 1, $t$ = 0.2"
    values = model.windows[0].singular_values[1]
    np.testing.assert_allclose(model.plot().axes[1].lines[0].get_ydata(), values / values[0])


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_solution_survives_saving_and_pickling(name):
    solution = rp.solve(PROBLEMS[name], frames=3, **LUMPED)
    solution.save("saved.h5")
    for copy in (rp.Solution.load("saved.h5"), pickle.loads(pickle.dumps(solution))):
        assert_same(copy, solution)
        assert copy.step == solution.step and copy.problem.parameters == solution.problem.parameters


def test_so_do_a_prediction_and_a_model(model):
    prediction = model.predict(a=0.9, frames=3)
    prediction.save("saved.h5")
    model.save("model.h5")
    others = [
        each.predict(a=0.9, frames=3)
        for each in (rp.Model.load("model.h5"), pickle.loads(pickle.dumps(model)))
    ]
    for other in others:
        other.seconds = prediction.seconds
    for copy in (rp.Prediction.load("saved.h5"), pickle.loads(pickle.dumps(prediction)), *others):
        assert_same(copy, prediction)
        assert (copy.indicator, copy.flagged) == (prediction.indicator, prediction.flagged)
        np.testing.assert_array_equal(copy.coordinates[-1][1], prediction.coordinates[-1][1])


def test_a_model_of_lambdas_can_be_pickled():
    trained = rp.train(PROBLEMS["traced"], {"a": [0.8, 1.2]}, windows=1, **LUMPED)
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(trained)).predict(a=1)(X), trained.predict(a=1)(X), atol=1e-12
    )


def test_a_result_folder_of_the_first_release_loads():
    shutil.copytree(ROOT / "tests/formats/solve-1", "run")
    solution = rp.Results("run").solution
    assert (solution.cells, solution.epsilon, solution.speed, len(solution.times)) == (24, 0.05, 1.65, 3)
    np.testing.assert_allclose(
        solution(np.linspace(-1, 1, 25)), np.loadtxt("run/final.csv", delimiter=",", skiprows=1)[:, 1]
    )


def test_xarray_selects_by_time_and_member():
    rp.solve_many(FAMILY, {"a": [0.8, 1]}, frames=3, out="sweep", no_plot=True, **LUMPED)
    rp.solve(PROBLEMS["a table, drifting"], frames=3, **LUMPED).save("one.h5")
    with xr.open_dataset("sweep/solution.h5") as sweep, xr.open_dataset("one.h5") as one:
        u = sweep.u.sel(t=0.1, member=1)
        np.testing.assert_allclose(u, truth.burgers_sine(u.x.values, 0.1), atol=0.02)
        assert one.alpha_plus.dims == ("t", "x") and one.u.sel(t=0, x=0.5) == pytest.approx(341.5, abs=1e-3)


U = truth.smooth(NODES)


@pytest.mark.parametrize(
    "initial",
    [
        (NODES, U),
        np.c_[NODES, U],
        np.c_[NODES, U].tolist(),
        {"u": U, "x": NODES},
        pd.DataFrame({"site": "A", "density": U, "position": NODES}),
        pd.DataFrame(np.c_[NODES, U]),
        pd.Series(U, index=NODES),
        U,
        U[:-1],
        pd.Series(U[:-1]),
    ],
    ids=lambda data: type(data).__name__,
)
def test_initial_data_from_arrays(initial):
    solution = rp.solve(rp.Problem(initial=initial, t_end=0), **LUMPED)
    np.testing.assert_allclose(solution(X), truth.smooth(X), atol=4e-4)


@pytest.mark.parametrize(
    "members",
    [
        [0.9, 1.1],
        np.array([0.9, 1.1]),
        np.array([(0.9,), (1.1,)], dtype=[("a", "f8")]),
        pd.DataFrame({"a": [0.9, 1.1]}),
        pd.Series([0.9, 1.1], index=[5, 7]),
        ({"a": a} for a in (0.9, 1.1)),
    ],
    ids=lambda data: type(data).__name__,
)
def test_members_from_arrays(model, members):
    assert [each.problem.parameters for each in model.predict_many(members)] == [{"a": 0.9}, {"a": 1.1}]


def test_a_dataframe_is_rows_and_not_a_grid():
    family, table = rp.Problem(initial="b + a*sin(pi*x)", t_end=0.1), pd.DataFrame({"b": [0, 1], "a": [1, 2]})
    assert [each.problem.parameters for each in rp.solve_many(family, table, **LUMPED)] == table.to_dict(
        "records"
    )
    with pytest.warns(rp.RelaxWarning, match="alphabetical"):
        rp.solve_many(family, table.to_numpy(), **LUMPED)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: rp.solve("smooth"), "problem must be a Problem, not str"),
        (lambda _: rp.solve(FAMILY.at(a=1), cells="many"), "cells must be"),
        (lambda _: rp.solve(FAMILY.at(a=1), frames=[0, 0.1]), "frames must be"),
        (lambda _: rp.solve(FAMILY.at(a=1), cels=3), "Did you mean 'cells'"),
        (lambda _: rp.solve(FAMILY.at(a=1), scheme="lumpd"), "no scheme 'lumpd'"),
        (lambda _: rp.solve(FAMILY.at(a=1), options="-ts_type bdf"), "options must be a dictionary"),
        (lambda _: rp.solve(FAMILY.at(a=1), comm=2), "comm must be a communicator"),
        (lambda _: rp.solve(FAMILY.at(a=1), wall_time=5), "Add out="),
        (lambda _: rp.Problem(flux={1, 2}), "flux must be an expression"),
        (lambda _: rp.Problem(initial=None), "initial must be"),
        (lambda _: rp.Problem(initial=["a", "b"]), "initial must be"),
        (lambda _: rp.Problem(initial=[0, np.nan, 1]), "initial, row 2"),
        (lambda _: rp.Problem(domain=3), "domain takes two numbers"),
        (lambda _: rp.Problem(t_end="soon"), "t_end must be"),
        (lambda _: rp.Problem(parameters=[1]), "parameters must be a dictionary"),
        (lambda _: rp.train({"a": 1}), "problems must be a Problem"),
        (lambda _: rp.train(FAMILY, object()), "parameters must be a dictionary of lists"),
        (lambda _: rp.compare(np.zeros(3)), "solution must be a Solution"),
        (lambda _: rp.save_model(FAMILY, "m.h5"), "model must be a Model"),
        (lambda _: rp.load_model(3), "path must be"),
        (lambda _: rp.run(FAMILY), "target must name a case"),
        (lambda model: model.predict(a=[0.9, 1]), "parameter a must be"),
        (lambda model: model.predict_many([]), "members is empty"),
        (lambda model: model.predict(a=1)("left"), "x must be"),
        (lambda model: model.predict(a=1)(0, [0, 0.2]), "t must be"),
        (lambda model: rp.compare(model.predict(a=1), np.zeros(3)), "reference must be"),
    ],
)
def test_a_wrong_type_is_named_as_python_has_it(model, call, words):
    with pytest.raises(rp.InputError, match=words) as caught:
        call(model)
    assert "--" not in str(caught.value) and not list(Path().iterdir())
