"""Reduced models of systems and of laws with ends, against their full models."""

import math
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from flows import OPEN, WALLS, points, solve, water
from launch import cli, error, summary

import relaxpetsc as rp

FAMILIES = {
    "dam": (water(initial="h=where(x < 500, a, 4); q=0", domain=(0, 1000), t_end=30, **OPEN), [8, 10, 12]),
    "basin": (
        water(
            initial="surface=2 + x/100; q=0",
            define="bed=a*exp(-(x - 5)^2/4)",
            domain=(0, 10),
            t_end=1.5,
            **WALLS,
        ),
        [0.2, 0.35, 0.5],
    ),
    "inflow": (
        rp.Problem(
            source="0.02*exp(a*x/200)",
            initial=1,
            left="u=a + sin(t)/4",
            right="outflow",
            domain=(0, 100),
            t_end=12,
        ),
        [4.25, 4.9, 5.5],
    ),
    "pipe": (
        rp.Problem(
            equation="gas-pipe",
            initial="p=84e5; flow=0",
            left="p=84e5",
            right="flow=a*sin(t/9)^2",
            domain=(0, 1e4),
            t_end=20,
        ).at(friction=0.01),
        [1, 2, 3],
    ),
}


@cache
def trained(name, rom="sampled", scheme=None):
    problem, values = FAMILIES[name]
    tol = 1e-4 if name == "basin" else None  # the pressure over a bed is most of what the bases must hold
    return rp.train(
        problem, {"a": values}, rom=rom, scheme=scheme, tol=tol, windows=2, cells=48, no_estimate=True
    )


def errors(prediction):
    """Each variable's, so that none hides behind a larger one."""
    full = solve(
        prediction.problem, 48, prediction.scheme, speed=prediction.speed, epsilon=prediction.epsilon
    )
    return [rp.compare(prediction[word], full).l2_of_variation for word in full.problem.variable_names]


@pytest.mark.parametrize(
    "name, rom, scheme",
    [
        *((name, "sampled", None) for name in FAMILIES),
        ("dam", "projected", "dae"),
        ("inflow", "projected", "galerkin"),
    ],
)
def test_an_unseen_member(name, rom, scheme):
    prediction = trained(name, rom, scheme).predict(a=np.mean(FAMILIES[name][1][:2]) * 1.02)
    assert max(errors(prediction)) < 2e-2 and not prediction.flagged


def test_walls_keep_the_mass():
    prediction = trained("basin").predict(a=0.3, frames=7)
    volume = 20.5 - 0.3 * 2 * math.sqrt(math.pi) * math.erf(2.5)
    assert abs(10 * prediction["h"].u.mean(axis=1) - volume).max() < 1e-11 and prediction.mass_drift < 1e-12


@pytest.mark.parametrize("rom, scheme", [("sampled", None), ("projected", "dae")])
def test_other_data_is_flagged(rom, scheme):
    with pytest.warns(rp.RelaxWarning, match="cannot represent"):
        prediction = trained("dam", rom, scheme).predict("h=7 + 2*sin(x/25); q=0")
    assert prediction.flagged and max(errors(prediction)) > 5e-2


def test_a_changed_default_and_faster_waves_are_named():
    with pytest.warns(rp.RelaxWarning) as caught:
        trained("dam").predict(a=12, g=14)
    text = " ".join(str(each.message) for each in caught)
    assert "g = 14 is outside the training range" in text and "beyond the model's speed" in text


def test_bad_data_is_refused():
    with pytest.raises(rp.InputError, match="depth is negative"):
        trained("dam").predict(a=-1)


def test_members_in_a_batch_are_as_they_are_alone():
    model, members = trained("inflow"), [{"a": 4.5}, {"a": 5.2}]
    together = [each.u for each in model.predict_many(members)]
    np.testing.assert_allclose(together, [model.predict(**each).u for each in members], atol=1e-11)


def test_a_model_survives_a_file_and_a_pickle():
    model, x = trained("basin"), points(FAMILIES["basin"][0], 50)
    model.save("model.h5")
    (prediction := model.predict(a=0.3)).save("prediction.h5")
    copies = [rp.load_model("model.h5").predict(a=0.3), pickle.loads(pickle.dumps(model)).predict(a=0.3)]
    for each in (*copies, rp.Prediction.load("prediction.h5")):
        np.testing.assert_allclose(each["surface"](x), prediction["surface"](x), atol=1e-12)
    unknowns = model.reconstruct(coordinates := prediction.coordinates[-1], t=1.5)
    assert unknowns.shape == (4, len(model.x))
    np.testing.assert_allclose(model.project(unknowns, t=1.5)[1], coordinates[1], atol=1e-10)


def test_problems_with_other_ends_cannot_share_a_model():
    with pytest.raises(rp.InputError, match="must share"):
        rp.train([water(initial="h=1; q=x", **ends) for ends in (OPEN, WALLS)])


def test_from_the_shell():
    Path("inflow.csv").write_text("t,q\n0,0\n20,4\n")
    river = "--equation shallow-water --initial 'h=a; q=0' --left inflow.csv --right wall"
    river += " --domain 0 200 --t-end 20"
    done = cli(
        f"train {river} --param a=2:3:3 --scheme lumped --cells 32 --windows 1 --no-estimate --out model"
    )
    assert "the training uses galerkin" in done.stdout + done.stderr
    Path("inflow.csv").unlink()
    cli("predict model --param a=2.2,2.8 --compare --out run", plot=True)
    found = summary("run")
    assert found["errors"]["reduced_vs_full_of_variation"] < 2e-2 and found["mass_drift"] is None
    assert Path("run/reduced_vs_full.png").exists()
    assert "--scheme lumped" in error("train cadam")


def test_more_points_than_nodes_do_not_make_a_jump_look_foreign():
    model = rp.Model(replace(trained("dam").reduced, points=400))
    prediction = model.predict(a=9)
    assert len(model.x) < 100 and not prediction.flagged and max(errors(prediction)) < 2e-2
