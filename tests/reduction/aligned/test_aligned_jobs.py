"""The aligned model in the shell."""

import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
import truth
from launch import ROOT, begin, cli, error, final, finish, summary, wait_for

import relaxpetsc as rp

FAMILY = "--initial '0.5 + a*sin(pi*x)' --t-end 0.2 --windows 2"


def test_train_says_why_it_stopped_and_what_it_gains_and_predict_falls_back():
    done = cli(f"train {FAMILY} --param a=0.8:1.2 --out model", plot=True)
    found = summary("model")
    assert (found["rom"], found["stopped_by"]) == ("aligned", "tol") and found["errors"]["estimated"] < 1e-3
    assert "reached --tol 0.001" in done.stdout and "at the same error" in done.stdout
    assert found["cost"].keys() >= {"query", "lumped", "pays_after"} and Path("model/alignment.png").exists()
    assert "outside the training range" in cli("predict model --param a=1,1.5 --out doubted").stderr
    assert [each["flagged"] for each in summary("doubted")["members"]] == [False, True]
    done = cli(
        "predict model --param a=1,1.5 --fallback --reference exact --probe 0.3 --out sure",
        ranks=3,
        plot=True,
    )
    members = summary("sure")["members"]
    assert [each["fallback"] for each in members] == [False, True] and not done.stderr
    assert max(each["errors"]["l1"] for each in members) < 1e-3
    t, u, _ = np.loadtxt("sure/probes.csv", delimiter=",", skiprows=1)[::100].T
    np.testing.assert_allclose(u, [truth.burgers_sine(np.array([0.3]), time)[0] for time in t], atol=1e-3)
    cli("predict model --param a=0.8:1.2:6000 --frames 1 --out many")
    assert summary("many")["cells"] < found["cells"] and "--cells" in summary("many")["notes"][0]
    assert "--rom sampled" in error("predict model --initial x --param a=1")
    assert "Drop --cells" in error("predict model --param a=1 --cells 100 --compare")


def test_a_budget_that_runs_out_is_a_warning():
    done = cli(f"train {FAMILY} --param a=0.1:3:log --cells 256 --tol 1e-7 --max-runs 6 --out model")
    assert "stopped at --max-runs 6" in done.stdout and "Raise --max-runs" in done.stderr
    assert (summary("model")["stopped_by"], summary("model")["runs"]) == ("max_runs", 6)


def test_a_case_trains_predicts_and_compares():
    Path("case.toml").write_text(
        'equation = "shallow-water"\ninitial = "h=where(x<0,a,1); q=0"\nleft = "wall"\nright = "outflow"\n'
        "t_end = 0.1\ncells = 1024\nwindows = 4\ntol = 5e-3\nprobe = [0.2]\n"
        'param = { a = 2.3 }\n[[training]]\nparam = { a = "2:3" }\n'
    )
    cli("case.toml --mode-study --out run")
    errors = summary("run")["errors"]
    assert errors["reduced_vs_full_of_variation"] < 2 * errors["indicator_of_variation"] < 1e-2
    assert (
        Path("run/probes.csv").exists() and rp.Results("run").solution.estimated_error == errors["estimated"]
    )


def test_a_stopped_training_goes_on_to_the_same_model_on_other_ranks():
    line = f"train {FAMILY} --param a=0.8:1.2 --cells 30000 --max-runs 7 --tol 1e-8 --no-estimate"
    process = begin(f"{line} --checkpoint-every 0.01 --out stopped")
    wait_for("stopped/checkpoints/run-2.h5", process)
    process.send_signal(signal.SIGTERM)
    finish(process, 75)
    with h5py.File("stopped/checkpoints/run-0.h5") as file:
        assert "state" not in file and file["extras/curves"].size < 30000
    cli("--restart stopped", ranks=2, ranks_per_run=1)
    cli(f"{line} --out whole")
    first, second = (rp.load_model(each).predict(a=0.93)(truth.X) for each in ("stopped", "whole"))
    np.testing.assert_allclose(first, second, atol=1e-9)


def test_another_solvers_model_in_the_shell():
    x, t, speeds = np.linspace(0, 1, 2001), np.linspace(0, 1, 5), np.array([0.3, 0.4, 0.5])
    rp.train_on_snapshots(x, t, {"c": speeds}, x < 0.2 + speeds[:, None, None] * t[:, None]).save("other.h5")
    cli("predict other.h5 --param c=0.44 --out run", plot=True)
    x, u = final("run").T
    assert np.abs(u - (x < 0.64)).mean() < 1e-3 and summary("run")["flux"] is None
    assert "needs the equation" in error("predict other.h5 --param c=0.44 --compare")


@pytest.mark.parametrize("flag", ["--fallback", "--probe 0", "--cells 100"])
def test_other_models_refuse_what_only_it_can_do(flag):
    model = ROOT / "tests/formats/sampled-model-1.h5"
    assert "--rom aligned" in error(f"predict {model} --param a=1 {flag}")


def test_a_grid_of_even_ratios():
    cli("solve --initial a --param a=0.01:1:3:log --t-end 0 --out run")
    np.testing.assert_allclose(final("run")[0, 1:], [0.01, 0.1, 1])
