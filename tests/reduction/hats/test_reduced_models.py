import contextlib
import math
import re

import numpy as np
import pytest
import truth
from truth import X

import relaxpetsc as rp

FAMILY = rp.Problem(initial="b + a*sin(pi*x)")
GRID = {"a": [0.8, 1.0, 1.2], "b": [0.4, 0.5, 0.6]}
FULL = {"cells": 1280, "scheme": "lumped"}


@pytest.fixture(scope="module")
def model():
    return rp.train(FAMILY, GRID, tol=1e-3, windows=10, speed=2, **FULL)


def members(count, width=1.0):
    random = np.random.default_rng(count)
    return [
        {"a": 1 + 0.2 * width * a, "b": 0.5 + 0.1 * width * b} for a, b in random.uniform(-1, 1, (count, 2))
    ]


def error(prediction, **method):
    return rp.compare(prediction, rp.solve(prediction.problem, speed=prediction.speed, **method)).relative_l2


def test_error_modes_and_mass_inside_the_training_range(model):
    predictions = model.predict_many(members(20))
    errors = [error(prediction, **FULL) for prediction in predictions]
    assert max(errors) < 1e-2 and model.mean_modes <= 60
    assert max(errors) / 5 < model.held_out_error < 5 * max(errors)
    assert all(prediction.mass_drift < 1e-12 for prediction in predictions)
    assert truth.l1(model.predict(a=1, b=0.5)(X), truth.relaxation(1, 1e-3)) < 2e-3


def test_a_batch_gives_what_single_queries_do(model):
    batch = model.predict_many(members(70), frames=3, t_end=0.77)
    single = model.predict(t_end=0.77, **members(70)[66])
    np.testing.assert_allclose(batch[66](X), single(X), atol=1e-11)
    np.testing.assert_allclose(batch[3](X, 0), batch[3].problem.profile(X), atol=3e-3)


@pytest.mark.filterwarnings("ignore::relaxpetsc.RelaxWarning")
def test_the_indicator_sorts_good_from_bad(model):
    mixed = [member for member in members(15) + members(45, width=4) if member["a"] + member["b"] <= 2]
    verdicts = []
    for member in mixed:
        with contextlib.suppress(rp.RunError):  # a blow-up gives no prediction to judge
            prediction = model.predict(**member)
            verdicts.append((error(prediction, **FULL), prediction.flagged))
    bad, good = [flag for e, flag in verdicts if e > 5e-2], [not flag for e, flag in verdicts if e < 5e-3]
    assert min(len(bad), len(good)) >= 10 and min(np.mean(bad), np.mean(good)) >= 0.9


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ({"a": 0.7, "b": 0.5}, r"a = 0.7 is outside the training range \[0.8, 1.2\]"),
        ({"initial": "box(x, 0, 0.5)"}, "cannot represent the initial data"),
        ({"initial": "0.9 + 1.2*sin(pi*x)", "t_end": 0.1}, "beyond the model's speed 2"),
    ],
)
def test_warnings_name_their_cause(model, query, words):
    with pytest.warns(rp.RelaxWarning) as caught:
        model.predict(**query)
    assert any(re.search(words, str(warning.message)) for warning in caught)


@pytest.mark.filterwarnings("ignore::relaxpetsc.RelaxWarning")
def test_refusals_and_blow_up(model):
    with pytest.raises(rp.InputError, match="past the trained horizon"):
        model.predict(a=1, b=0.5, t_end=1.01)
    with pytest.raises(rp.InputError, match="--param b="):
        model.predict(a=1)
    with pytest.raises(rp.InputError, match="'c' appears in no expression"):
        model.predict(a=1, b=0.5, c=1)
    with pytest.raises(rp.RunError, match="blew up for a = 40"):
        model.predict(a=40, b=0.5)


def test_coordinates_projection_and_reconstruction(model):
    prediction = model.predict(a=0.9, b=0.45, t_end=0.55)
    coefficients = model.reconstruct(prediction.coordinates[-1], 0.55)
    np.testing.assert_allclose(coefficients, prediction.coefficients(), atol=1e-13)
    np.testing.assert_allclose(
        np.concatenate(model.project(coefficients, 0.55)),
        np.concatenate(prediction.coordinates[-1]),
        atol=1e-12,
    )
    full = rp.solve(prediction.problem, speed=2, **FULL).coefficients()
    assert np.linalg.norm(model.reconstruct(model.project(full, 0.55), 0.55) - full) < 2e-3 * np.linalg.norm(
        full
    )


def test_error_falls_with_modes(model):
    trials = rp.mode_study(model, members(2), [8, 20, 60])
    assert trials[0].error > 2 * trials[1].error > 4 * trials[2].error


def test_windows_are_chosen_by_held_out_error():
    """Runs this far apart leave gaps that short windows cannot cover."""
    settings = {"cells": 256, "epsilon": 4e-3, "scheme": "lumped"}
    problem, grid = rp.Problem(initial="b + sin(pi*x)"), {"b": [0.1, 0.5]}
    chosen = rp.train(problem, grid, **settings)
    with pytest.warns(rp.RelaxWarning, match="held-out error"):
        short = rp.train(problem, grid, windows=20, **settings)
    assert len(chosen.windows) < 10 and chosen.held_out_error < short.held_out_error / 3
    assert error(chosen.predict(b=0.22), **settings) < 3 * chosen.held_out_error


@pytest.mark.parametrize(
    ("rom", "scheme"),
    [("sampled", "dae"), ("sampled", "lumped"), ("projected", "galerkin"), ("projected", "lumped")],
)
def test_parameters_in_flux_and_source_survive_saving(rom, scheme):
    problem = rp.Problem(flux="c*u^2/2", source="-k*u", t_end=0.3)
    settings = {"cells": 256, "epsilon": 5e-3, "scheme": scheme}
    trained = rp.train(problem, {"c": [0.8, 1.2], "k": [0.2, 1]}, rom=rom, tol=1e-4, windows=2, **settings)
    rp.save_model(trained, "model.h5")
    prediction = rp.load_model("model.h5").predict(c=1.1, k=0.7)
    np.testing.assert_array_equal(prediction(X), trained.predict(c=1.1, k=0.7)(X))
    assert prediction.mass_drift == pytest.approx(0.5 * (1 - math.exp(-0.21)), rel=1e-3)
    assert trained.speed >= 1.2 * 1.5 and error(prediction, **settings) < 2e-3
    assert prediction(X).mean() == pytest.approx(0.5 * math.exp(-0.21), rel=1e-4)


def test_a_model_of_python_functions_and_a_table_is_self_contained():
    np.save("data.npy", np.c_[np.linspace(-1, 1, 99), truth.smooth(np.linspace(-1, 1, 99))])
    problem = rp.Problem(
        flux=lambda u: math.pow(u, 2) / 2, source=lambda u: -u / 4, initial="data.npy", t_end=0.1
    )
    trained = rp.train(problem, windows=1, cells=128, epsilon=5e-3, scheme="lumped")
    rp.save_model(trained, "model.h5")
    np.save("data.npy", np.zeros(1))
    np.testing.assert_allclose(rp.load_model("model.h5").predict()(X), trained.predict()(X), atol=1e-12)


def test_the_papers_shock_trained_on_itself():
    problem, method = rp.Problem(initial="box(x, 0, 0.5) - 1", t_end=0.6), {"cells": 160, "epsilon": 1e-3}
    trained = rp.train(problem, rom="projected", modes=80, windows=1, speed=2, **method)
    assert error(trained.predict(), **method) < 3.5e-3 and trained.held_out_error is None


def test_the_projected_indicator_sees_a_solution_leave_bases_that_hold_its_data():
    family, method = rp.Problem(flux="c*u^2/2", t_end=0.3), {"cells": 96, "epsilon": 0.01}
    trained = rp.train(family.at(c=0.2), rom="projected", windows=1, speed=2, **method)
    assert not trained.predict().flagged
    with pytest.warns(rp.RelaxWarning) as caught:
        prediction = trained.predict(c=1)
    assert any("as it evolves" in str(each.message) for each in caught) and prediction.flagged
    assert prediction.indicator / 5 < error(prediction, **method) < 5 * prediction.indicator


def test_projected_transport():
    problem = rp.Problem(source="2*u^2 + u", initial="0.6*exp(-20*x^2)", t_end=0.5)
    trained = rp.train(problem, scheme="transport", cells=100, tol=1e-6, windows=1)
    assert trained.rom == "projected" and error(trained.predict(), scheme="transport", cells=100) < 1e-4
