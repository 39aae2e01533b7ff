"""The train command."""

import time
from collections.abc import Sequence
from dataclasses import asdict

from ..basis.team import agreed
from ..problem.problem import Problem
from ..reduction.model import Model
from ..reduction.pod import Reduction
from ..reduction.training import Training
from ..results.checkpoint import RunShelf
from ..results.folder import discard_checkpoints
from ..results.model_file import load_model, save_model
from . import outputs
from .job import Job
from .members import initials, members
from .solving import describe_stepping, headline


def train(job: Job) -> None:
    training = plan_training(job, ())
    job.open()
    job.begin()
    trained_model(job, training)


def plan_training(job: Job, also: Sequence[Problem]) -> Training:
    problems = [problem for table in job.record.training or [{}] for problem in members(job, table)]
    training = Training(
        problems,
        job.method(),
        Reduction(job["rom"], job["modes"], job["tol"], job["windows"]),
        job.comm,
        also,
        job.record.pinned.get("step"),
    )
    chosen = {name: getattr(training.setup.method, name) for name in ("epsilon", "speed", "drift")}
    job.pin(chosen, step=training.plans[0].stepping.step)
    job.describe(training.setup, initials(problems), **asdict(training.reduction), t_end=training.horizon)
    describe_stepping(job, training.plans[0])
    return training


def trained_model(job: Job, training: Training) -> Model:
    path = job.folder / "model.h5"
    if job.comm.bcast(job.restarted and path.exists() and "trained" in job.record.pinned):
        with agreed(job.comm):
            model = load_model(path)
    else:
        job.console.say(headline(job, training.plans))
        began = time.perf_counter()
        trained = training.run(job.watch, RunShelf(job.folder))
        model = trained.model
        save_model(model, path, job.comm)
        trials = {
            windows: {"held_out": error, "mean_modes": modes}
            for windows, (error, modes) in trained.trials.items()
        }
        found = {
            "runs": trained.runs,
            "steps": sum(tally.steps for tally in trained.tallies),
            "solve": sum(tally.seconds for tally in trained.tallies),
            "train": time.perf_counter() - began,
            "mass_drift": max(tally.mass_change for tally in trained.tallies),
            "projection_error": trained.projection_error,
            "window_trials": trials,
        }
        job.pin({}, trained=found)
        job.begin()
        if job.comm.rank == 0:
            discard_checkpoints(job.folder)
    account = dict(job.record.pinned["trained"])
    job.summary["seconds"] |= {name: account.pop(name) for name in ("solve", "train")}
    job.summary["errors"] |= {"held_out": model.held_out_error, "projection": account.pop("projection_error")}
    outputs.record_mass(job, training.setup, account.pop("mass_drift"))
    job.summary |= account
    describe_model(job, model)
    if len(account["window_trials"]) > 1:
        rows = [
            [str(w), f"{t['mean_modes']:.1f}", f"{t['held_out'] or float('inf'):.2e}"]
            for w, t in account["window_trials"].items()
        ]
        job.console.table(
            [["windows", "mean modes", "held-out error" if account["runs"] > 1 else "training error"], *rows]
        )
    held_out = "none, from one run" if model.held_out_error is None else f"{model.held_out_error:.2e}"
    job.console.say(
        f"trained on {account['runs']} run(s) in {job.summary['seconds']['train']:.3g} s; "
        f"held-out error: {held_out}"
    )
    return model


def describe_model(job: Job, model: Model) -> None:
    job.summary |= {
        "rom": model.rom,
        "windows": len(model.windows),
        "modes": max(max(window.modes) for window in model.windows),
        "mean_modes": model.mean_modes,
        "points": model.points,
        "training_ranges": dict(model.ranges),
    }
    points = f", {model.points} sample points" if model.points else ""
    job.console.say(
        f"{model.rom} model: {len(model.windows)} window(s), {model.mean_modes:.3g} modes a family{points}"
    )
