"""Reduced models are built and judged by the solution's variation, in any units and on any level."""

import numpy as np
import pytest
import truth
from launch import cli, final, summary
from truth import X
from units import CHANGES, Units

import relaxpetsc as rp


@pytest.mark.parametrize(
    ("rom", "scheme", "damping"),
    [
        ("sampled", "lumped", 0),
        ("sampled", "dae", 0.7),
        ("projected", "galerkin", 0),
        ("projected", "transport", 0.7),
    ],
)
@pytest.mark.filterwarnings("ignore:the estimated error")
def test_every_model_in_any_units(rom, scheme, damping):
    def figures(units):
        problem, epsilon = units.problem(damping, linear=scheme == "transport"), 0.02 * units.time
        model = rp.train(
            problem, {"a": [0.8, 1.2]}, rom=rom, windows=2, scheme=scheme, cells=48, epsilon=epsilon
        )
        rp.save_model(model, "model.h5")
        prediction = rp.load_model("model.h5").predict(a=0.9)
        return (
            units.plain(prediction),
            model.mean_modes,
            model.held_out_of_variation,
            prediction.indicator_of_variation,
        )

    expected, modes, held_out, indicator = figures(Units())
    for units in CHANGES:
        u, *found = figures(units)
        np.testing.assert_allclose(u, expected, atol=1e-7, err_msg=str(units))
        assert found == pytest.approx([modes, held_out, indicator], rel=1e-3, abs=1e-8)


def test_a_wave_on_a_level_of_300():
    data = "--flux (u-300)^2/2 --initial 300.5+a*sin(pi*x) --param a=0.8,1.2 --t-end 0.6 --windows 4"
    assert cli(f"train {data} --out model").stderr == ""
    assert cli("predict model --param a=0.9 --compare --out new").stderr == ""
    u, errors = final("new")[:, 1], summary("model")["errors"] | summary("new")["errors"]
    assert (u.min(), u.max()) == pytest.approx((299.63, 301.38), abs=0.01)
    # The released keys are still over the norm of u, which is some 580 times its variation.
    for key in ("held_out", "indicator", "reduced_vs_full"):
        assert 1e-3 < errors[f"{key}_of_variation"] < 1.6e-2
        assert errors[f"{key}_of_variation"] / errors[key] == pytest.approx(300.5 / u.std(), rel=0.1)


def test_a_small_bump_on_a_road():
    road = rp.Problem(flux="u*(1 - u)", initial="0.3 + a*exp(-(x/0.05)^2)", t_end=0.5)
    prediction = rp.train(road, {"a": [0.01, 0.02]}, windows=5).predict(a=0.015)
    assert prediction(X).max() - 0.3 == pytest.approx(0.0147, abs=2e-4)


@pytest.mark.parametrize("rom", ["sampled", "projected"])
def test_waves_on_a_fast_stream(rom):
    family = rp.Problem(initial="340.5 + a*sin(pi*x)", t_end=0.25)
    rp.save_model(rp.train(family, {"a": [0.9, 1.1]}, rom=rom, windows=2, scheme="lumped"), "model.h5")
    prediction = rp.load_model("model.h5").predict(a=1)
    expected = truth.burgers_sine(X - 340 * 0.25, 0.25)
    error = np.abs(prediction(X) - 340 - expected).mean() / np.abs(expected - 0.5).mean()
    assert error < 0.01 and prediction.estimated_error == pytest.approx(error, rel=0.2)


def test_a_large_held_out_error_is_a_warning():
    road = rp.Problem(flux="v*u*(1 - u)", initial="0.4 + 0.2*sin(pi*x)", t_end=2)
    with pytest.warns(rp.RelaxWarning, match=r"held-out error is \d\d% .*closer"):
        rp.train(road, {"v": [0.01, 0.1, 1]}, scheme="lumped", windows=2)


def test_so_is_a_training_on_a_grid_that_is_too_coarse():
    with pytest.warns(rp.RelaxWarning, match="estimated error for a = .*mainly from the grid.*--cells"):
        rp.train(rp.Problem(initial="a*sin(pi*x)"), {"a": [0.9, 1]}, scheme="lumped", cells=24, windows=1)


@pytest.mark.filterwarnings("ignore:the bases cannot")
def test_a_bare_number_is_not_taken_for_a_parameter_in_silence():
    family = rp.Problem(initial="0.5 + a*sin(pi*x)", t_end=0.05)
    with pytest.warns(rp.RelaxWarning, match=r"predict\(a=0.9\)"):
        rp.train(family, {"a": [0.8, 1.2]}, scheme="lumped", windows=1).predict(0.9)
