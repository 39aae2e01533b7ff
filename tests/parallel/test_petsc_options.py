"""PETSc's options do what they say, wherever they are given, or else the user is told."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from launch import ROOT, cli, final, finish, python, start, summary

import relaxpetsc as rp
from relaxpetsc.parallel.runtime import PETSc

SHORT = rp.Problem(t_end=0.01)


def test_true_is_a_bare_flag_and_false_is_none(capfd):
    steps = rp.solve(SHORT, options={"ts_monitor": True, "ts_view": True, "snes_monitor": False}).steps
    shown = capfd.readouterr().out
    assert shown.count(" TS dt ") == steps + 1 and "TS Object" in shown and "SNES Function" not in shown


def test_a_log_from_python():
    script = "import relaxpetsc as rp; rp.solve(rp.Problem(t_end=0.01), options={'log_view': True})"
    assert "RelaxResidual" in finish(start(python("-c", script))).stdout


def test_a_log_from_a_case():
    Path("mine.toml").write_text("t_end = 0.01\n[petsc]\nlog_view = true\nts_monitor = false\n")
    done = cli("solve mine.toml", ranks=2)
    assert "RelaxResidual" in done.stdout and " TS dt " not in done.stdout and done.stderr == ""


@pytest.mark.parametrize("scheme", ["dae", "lumped"])
def test_a_monitor_into_a_file_every_few_steps(scheme):
    options = {"ts_monitor": ":steps.txt", "ts_monitor_frequency": 2}
    solution = rp.solve(rp.Problem(t_end=0.02), scheme=scheme, options=options)
    numbers = [int(line.split()[0]) for line in Path("steps.txt").read_text().splitlines()]
    assert numbers[:5] == [0, 2, 4, 6, 8] and numbers[-1] >= solution.steps - 2


def test_the_monitored_solution_has_one_order_on_any_ranks():
    for ranks in (1, 3):
        cli(f"solve --t-end 0.002 -ts_monitor_solution binary:on{ranks}.bin --out on{ranks}", ranks=ranks)
    one, three = (np.fromfile(f"on{ranks}.bin", ">f8").reshape(-1, 641)[:, 1:] for ranks in (1, 3))
    np.testing.assert_allclose(three, one, atol=1e-10)
    with h5py.File("on3/solution.h5") as file:
        np.testing.assert_array_equal(three[-1], np.r_[file["alpha_plus"][-1], file["alpha_minus"][-1]])


@pytest.mark.parametrize("scheme", ["dae", "galerkin"])
def test_a_longest_step_also_bounds_a_fixed_one(scheme):
    assert 5e-5 < rp.solve(SHORT, scheme=scheme, options={"ts_adapt_dt_max": 1e-4}).step <= 1e-4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ts_save_trajectory": True}, "does nothing here.*--frames"),
        ({"ts_adapt_safety": 0.5}, "step is fixed"),
    ],
)
def test_an_option_that_can_do_nothing_is_reported(options, words):
    with pytest.warns(rp.RelaxWarning, match=words):
        rp.solve(SHORT, options=options)
    assert not list(Path().iterdir())


def test_more_steps_than_32_bits_count():
    cli("solve --t-end 0.01 -ts_max_steps 1e10 --out run")
    with h5py.File("run/checkpoint.h5", "r+") as file:
        taken, file.attrs["steps"] = file.attrs["steps"], 2**32 - 3
    cli("--restart run --t-end 0.02")
    cli("solve --t-end 0.02 --out whole")
    assert summary("run")["steps"] == 2**32 - 3 + summary("whole")["steps"] - taken
    np.testing.assert_allclose(final("run"), final("whole"), atol=1e-9)


def test_a_case_outranks_a_start_up_file_and_each_is_named():
    Path("home").mkdir()
    Path("home/.petscrc").write_text("-ts_type beuler\n-ts_max_time 0.02 # a test\n-snes_rtol 1e-9\n")
    Path("mine.toml").write_text('t_end = 0.03\n[petsc]\nts_type = "bdf"\n')
    home = {"HOME": str(Path("home").resolve())}
    said = cli("solve mine.toml --out case", environment=home).stdout
    assert (summary("case")["integrator"], summary("case")["t_end"]) == ("bdf", 0.03)
    assert (
        "-ts_type beuler in ~/.petscrc is overridden" in said and "-snes_rtol 1e-9 is from ~/.petscrc" in said
    )
    said = cli("solve -ts_type theta --out plain", environment=home).stdout
    assert (summary("plain")["integrator"], summary("plain")["t_end"]) == ("theta", 0.02)
    assert "-ts_max_time 0.02 is from ~/.petscrc" in said and "beuler" not in said


def test_an_equation_with_no_case_is_the_users_own_problem():
    cli("run --flux u^2 --initial 3*sin(pi*x) --t-end 0.01 --out own")
    assert summary("own")["speed"] == pytest.approx(6.6) and not Path("own/model.h5").exists()


def test_a_model_that_h5py_has_open():
    path = ROOT / "tests/formats/sampled-model-1.h5"
    with h5py.File(path):
        assert rp.load_model(path).rom == "sampled"


def test_a_title_in_a_script_that_the_font_lacks():
    """The character is a Tangsa digit, for which fonts are rare."""
    done = cli("solve --t-end 0.01 --title \U00016ac0", plot=True)
    assert re.search("no installed font has.*Install one", done.stderr)


@pytest.mark.parametrize("option", ["snes_mf", "snes_mf_operator"])
def test_matrix_free_solves_give_the_direct_ones_result(option):
    direct, free = (rp.solve(SHORT, scheme="galerkin", options=each) for each in ({}, {option: True}))
    np.testing.assert_allclose(free.u, direct.u, atol=1e-6)


@pytest.mark.skipif(PETSc.Sys.getVersion() < (3, 20), reason="the option is not there yet")
def test_an_interval_of_minus_one_monitors_the_last_solution():
    cli("solve --t-end 0.002 -ts_monitor_solution binary:u.bin -ts_monitor_solution_interval -1 --out run")
    with h5py.File("run/solution.h5") as file:
        last = np.r_[file["alpha_plus"][-1], file["alpha_minus"][-1]]
    np.testing.assert_array_equal(np.fromfile("u.bin", ">f8")[1:], last)
