"""The train and predict commands, and `run`, which does one after the other."""

import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from ..arrays import Array
from ..basis.options import current_options, options_set
from ..basis.team import Team, agreed, merged
from ..errors import InputError
from ..problem.law import reach
from ..problem.problem import Problem, check_used, names_in
from ..reduction.model import Model, predict
from ..reduction.pod import Reduction
from ..reduction.snapshots import check_points
from ..reduction.study import study_modes
from ..reduction.training import Training
from ..reference.norms import errors, of_field
from ..results.checkpoint import RunShelf
from ..results.folder import discard_checkpoints
from ..results.model_file import load_model, save_model
from ..results.recording import record_runs
from ..results.solution_file import read_last
from ..schemes.protocol import Setup
from ..stepping.plan import Plan, plan
from . import outputs
from .job import Job
from .members import initial_data, initials, members, spread
from .solving import describe_stepping, headline


def train(job: Job) -> None:
    training = _training(job, ())
    job.open()
    job.begin()
    _train(job, training)


def train_and_predict(job: Job) -> None:
    problems = members(job)
    training = _training(job, problems)
    if job["t_end"] > training.horizon:
        raise InputError(
            f"--t-end {job['t_end']:g} is past the case's training horizon, {training.horizon:g}. "
            "Lower it, or raise t_end under [[training]]."
        )
    full = plan(problems, training.setup.method)
    outputs.check_outputs(job, [each.setup for each in full])
    job.open()
    job.begin()
    _predict(job, _train(job, training), problems, full)


def predict_saved(job: Job) -> None:
    path = Path(str(job.record.target))
    job.inputs.append(path / "model.h5" if path.is_dir() else path)
    job.record = replace(job.record, target=str(path.resolve()))
    with agreed(job.comm):
        model = load_model(path)
        model = model.truncated(job["modes"]) if job["modes"] else model
        problems = _new_members(job, model)
    stored = {name: value for name, value in model._options.items() if name not in current_options()}
    with options_set(stored):
        full = (
            [model._full_plan(problem) for problem in problems]
            if job["compare"] or job["mode_study"]
            else None
        )
        outputs.check_outputs(job, _setups(model, problems, job))
        job.open()
        job.begin()
        _predict(job, model, problems, full)


def _training(job: Job, also: Sequence[Problem]) -> Training:
    problems = [problem for table in job.record.training or [{}] for problem in members(job, table)]
    training = Training(
        problems,
        job.method(),
        Reduction(job["rom"], job["modes"], job["tol"], job["windows"]),
        job.comm,
        also,
    )
    job.describe(training.setup, initials(problems), **asdict(training.reduction), t_end=training.horizon)
    describe_stepping(job, training.plans[0])
    return training


def _train(job: Job, training: Training) -> Model:
    path = job.folder / "model.h5"
    if job.comm.bcast(job.restarted and path.exists() and "trained" in job.record.pinned):
        with agreed(job.comm):
            model = load_model(path)
    else:
        job.console.say(headline(training.plans, job.comm.size))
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
    _describe_model(job, model)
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


def _describe_model(job: Job, model: Model) -> None:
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


def _new_members(job: Job, model: Model) -> list[Problem]:
    given = job.record.settings
    data = (
        [initial_data(job, text, model._problem.domain) for text in given.get("initial", ())]
        or model._initials
        or [None]
    )
    families = [model._member(initial, {}, given.get("t_end")) for initial in data]
    check_used(job["param"], names_in(*families))
    problems = spread(job, families, job["param"], job["param_table"])
    for problem in problems:
        problem._profile.range  # noqa: B018 - refuses data that is not finite before any work
    return problems


def _setups(model: Model, problems: Sequence[Problem], job: Job) -> list[Setup]:
    setups = [model._setup(problem) for problem in problems]
    return [replace(setup, reach=reach(setup.problem)) for setup in setups] if job["reference"] else setups


def _predict(job: Job, model: Model, problems: Sequence[Problem], full: Sequence[Plan] | None) -> None:
    setups = _setups(model, problems, job)
    times = outputs.saved_times(job, setups, full[0].stepping.step if full else problems[0].t_end / 100)
    outputs.describe(job, setups, times)
    if "rom" not in job.summary:
        _describe_model(job, model)
    writer = outputs.writer(job, "solution.h5", setups, times)
    predictions = predict(model, problems, times, job.comm, job.watch)
    seconds, drift = sum(each.seconds for each in predictions), max(each.mass_drift for each in predictions)
    job.summary["seconds"] |= {
        "reduced": seconds,
        "solve": seconds + job.summary["seconds"].get("solve", 0.0),
    }
    job.summary |= {"steps": max(each.steps for each in predictions), "reduced_mass_drift": drift}
    if "mass_drift" not in job.summary:
        outputs.record_mass(job, setups[0], drift)
    job.console.say(f"predicted {len(problems)} member(s) to t = {times[-1]:g} in {seconds:.3g} s")
    with Team(job.comm, len(problems), setups[0].grid.cells) as team, team.working():
        for member in team.mine(range(len(problems))):
            for frame in range(len(times)):
                writer.write(member, frame, predictions[member]._field(frame, team.group))
    writer.finish()
    outputs.record_errors(
        job, {member: {"indicator": each.indicator} for member, each in enumerate(predictions)}
    )
    for member, each in zip(job.summary["members"], predictions, strict=True):
        member["flagged"] = each.flagged
    outputs.write_final(job, setups)
    outputs.measure(job, setups)
    if full:
        _compare(job, model, full, times)
    outputs.print_members(job, setups)


def _compare(job: Job, model: Model, plans: Sequence[Plan], times: Array) -> None:
    setups, found, finals = [each.setup for each in plans], {}, {}
    tallies = record_runs(
        plans, times, outputs.writer(job, "full.h5", setups, times), None, job.comm, job.watch
    )
    job.summary["seconds"]["full"] = sum(tally.seconds for tally in tallies)
    job.console.say(f"the full model took {job.summary['seconds']['full']:.3g} s")
    grid = setups[0].grid
    with Team(job.comm, len(plans), grid.cells) as team, team.working():
        for member in team.mine(range(len(plans))):
            reduced, full = (
                read_last(job.folder / name, member, team.group) for name in ("solution.h5", "full.h5")
            )
            found[member] = {
                "reduced_vs_full": errors(reduced, of_field("the full model", full, grid.cells)).relative_l2
            }
            if job["mode_study"]:
                finals[member] = full(check_points(grid))
    outputs.record_errors(job, found)
    if job["mode_study"]:
        finals = merged(job.comm, finals)
        trials = study_modes(
            model, [(s.problem, finals[m]) for m, s in enumerate(setups)], None, job.comm, job.watch
        )
        job.summary["mode_trials"] = [asdict(trial) for trial in trials]
        rows = [
            [str(t.modes), f"{t.mean_modes:.1f}", f"{t.error:.2e}", f"{1e3 * t.seconds:.3g}"] for t in trials
        ]
        job.console.table([["modes", "mean modes", "worst error", "ms a member"], *rows])
