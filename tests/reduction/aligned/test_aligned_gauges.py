"""What an aligned model is trained on and judged by: members off its grid, events, probes and --tol."""

import pickle
import signal
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import truth
from flows import water
from launch import begin, cli, finish, summary, wait_for

import relaxpetsc as rp

X = truth.X
SHIFTED = rp.Problem(flux="u", initial="sin(2*pi*(x - a))", t_end=0.3)
PULSE = "u=1 + a*box(t, 8.2, 8.5)"
DECAY = rp.Problem(
    flux="u", source="-u", initial="exp(-x)", left=PULSE, right="outflow", domain=(0, 0.4), t_end=16
)
RIVER = water(
    define={"bed": "3e-4*(20000 - x)"},
    initial="h=(0.86*manning/sqrt(3e-4))^0.6; q=0.86",
    left="q=0.86 + peak*exp(-((t - 50000)/15000)^2)",
    right="outflow",
    domain=(0, 20000),
    t_end=130000,
)
RANGES = {"manning": "0.03:0.04", "peak": "3:6"}


def quietly(call, *arguments, **named):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rp.RelaxWarning)
        return call(*arguments, **named)


def miss(ours, theirs):
    return np.abs(ours - theirs).mean() / np.abs(theirs - theirs.mean()).mean()


@cache
def river_model(*probe):
    return quietly(rp.train, RIVER, RANGES, cells=64, max_runs=20, probe=probe)


def test_runs_that_are_alike_on_a_regular_grid_do_not_end_the_training():
    model = quietly(rp.train, SHIFTED, {"a": "0:4"}, cells=256, windows=2)
    for a in (0.5, 1.3, 2.77):
        assert miss(model.predict(a=a)(X), np.sin(2 * np.pi * (X - 0.3 - a))) < 3e-3


def test_a_given_grid_that_deceives_is_warned_of_and_flagged_between_its_runs():
    with pytest.warns(rp.RelaxWarning, match="regular grid"):
        model = rp.train(SHIFTED, {"a": "0:4:5"}, rom="aligned", cells=256, windows=2)
    between, on = quietly(model.predict_many, [{"a": 0.5}, {"a": 1}])
    assert between.flagged and between.indicator_of_variation > 0.1 and not on.flagged
    assert model.held_out_of_variation > 0.5


@pytest.mark.parametrize("probe", [[], [0.2]])
def test_a_pulse_between_even_frames_reaches_a_probe(probe):
    model = quietly(rp.train, DECAY, {"a": "0.2:0.6"}, cells=64, max_runs=5, windows=4, probe=probe)
    u = quietly(model.predict, a=0.43, probe=[0.2])
    assert u.probes["u@0.2"].max() == pytest.approx(1.43 * np.exp(-0.2), rel=5e-3)
    if probe:
        full = quietly(rp.solve, DECAY.at(a=0.43), cells=64, probe=probe)
        assert miss(u.probes["u@0.2"], full.probes["u@0.2"]) < 2e-3 and not u.flagged


def test_events_too_many_for_the_frames_are_warned_of_and_flagged():
    blinking = rp.Problem(
        flux="u", initial=1, left="u=1 + a*(mod(t, 0.25) < 0.03)", right="outflow", domain=(0, 0.1), t_end=8
    )
    with pytest.warns(rp.RelaxWarning) as said:
        model = rp.train(blinking, {"a": "1:2"}, cells=16, windows=1, max_runs=5, no_estimate=True)
    assert any("fall between the model's frames" in str(each.message) for each in said)
    assert quietly(model.predict, a=1.5, probe=[0.05]).flagged


@pytest.mark.parametrize("kept", [(), (10000.0, 18000.0)])
def test_on_a_river_the_flags_judge_the_gauges(kept):
    random = np.random.default_rng(0)
    members = [{"manning": random.uniform(0.03, 0.04), "peak": random.uniform(3, 6)} for _ in range(10)]
    answers = quietly(river_model(*kept).predict_many, members, probe=[10000, 18000])
    for member, answer in zip(members, answers, strict=True):
        full = rp.solve(RIVER.at(**member), cells=64, probe=[10000, 18000], no_estimate=True).probes
        error = max(miss(answer.probes[name], full[name]) for name in full.keys() - {"t"})
        assert error < 3e-3 and error / 10 < answer.indicator_of_variation < 10 * error
    assert sum(answer.flagged for answer in answers) <= 2


def test_kept_series_are_saved_pickled_and_truncated_with_their_model():
    model, member = river_model(10000.0, 18000.0), {"manning": 0.033, "peak": 4}
    model.save("model.h5")
    series = model.predict(**member).probes["surface@18000"]
    for other in (rp.load_model("model.h5"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(other.predict(**member).probes["surface@18000"], series, rtol=1e-12)
    cut = quietly(model.truncated(1).predict, **member)
    assert cut.flagged and 3e-3 < miss(cut.probes["surface@18000"], series) < 0.3
    short = model.predict(t_end=65000, **member).probes
    np.testing.assert_allclose(short["surface@18000"][::2], series[:1001], rtol=1e-9)


@pytest.mark.parametrize("kept", [(), (10000.0, 18000.0)])
def test_a_fit_to_a_long_record_finds_its_parameters(kept):
    full = rp.solve(RIVER.at(manning=0.033, peak=4), cells=64, probe=[18000], no_estimate=True).probes
    t = np.linspace(0, RIVER.t_end, 5000)
    noise = np.random.default_rng(0).normal(0, 0.005, len(t))
    data = {"t": t, "surface@18000": np.interp(t, full["t"], full["surface@18000"]) + noise}
    assert quietly(rp.fit, river_model(*kept), data).values == pytest.approx(
        {"manning": 0.033, "peak": 4}, rel=3e-3
    )


def test_frames_that_were_not_asked_for_are_noted_and_not_flagged():
    quietly(rp.train, DECAY, {"a": "0.2:0.6"}, cells=64, max_runs=5, windows=4, probe=[0.2]).save("model.h5")
    line = "predict model.h5 --param a=0.43"
    cli(f"{line} --out gauge")
    assert not summary("gauge")["members"][0]["flagged"] and "--frames" in summary("gauge")["notes"][0]
    cli(f"{line} --frames 101 --out frames")
    assert summary("frames")["members"][0]["flagged"]


def test_the_default_grid_suits_the_tolerance():
    bump = rp.Problem(flux="u", initial="a*exp(-50*x^2)", left="u=0", right="outflow", t_end=0.5)
    rough, fine = (quietly(rp.train, bump, {"a": "1:2"}, windows=1, max_runs=5, tol=t) for t in (3e-2, 1e-3))
    assert rough.reduced.method.cells < fine.reduced.method.cells < 4096
    for model, tol in ((rough, 3e-2), (fine, 1e-3)):
        assert miss(model.predict(a=1.3)(X), 1.3 * np.exp(-50 * (X - 0.5) ** 2)) < tol


def test_a_stopped_training_keeps_its_probes_and_its_grid():
    line = (
        f"train --flux u --initial 1 --left '{PULSE}' --right outflow --domain 0 0.4 --t-end 16 --windows 2 "
        "--param a=0.2:0.6 --tol 1e-2 --max-runs 7 --probe 0.2 --no-estimate"
    )
    process = begin(f"{line} --checkpoint-every 0.01 --out stopped")
    wait_for("stopped/checkpoints/run-1.h5", process)
    process.send_signal(signal.SIGTERM)
    finish(process, 75)
    cli("--restart stopped", ranks=3, ranks_per_run=1)
    assert "--no-estimate" in cli("predict stopped --param a=0.5 --out answer").stderr
    t, u = np.loadtxt("answer/probes.csv", delimiter=",", skiprows=1).T
    assert u.max() == pytest.approx(1.5, rel=1e-3) and (u - 1).sum() * t[1] == pytest.approx(0.15, rel=0.01)
    assert "probes" in summary("stopped")["worst_indicator"] and Path("answer/final.csv").exists()
