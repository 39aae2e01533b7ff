"""Chooses what a command line does."""

from pathlib import Path

from ..errors import InputError
from ..parallel.runtime import versions
from ..parallel.team import shared_errors
from ..results.storage import disk_errors, read_json, reading
from .arguments import Request
from .job import Job
from .outputs import draw
from .solving import solve


def version_text(version: str) -> str:
    found = versions()
    return f"relaxpetsc {version} (PETSc {found['petsc']}, SLEPc {found['slepc']}, {found['mpi']})"


def execute(job: Job, request: Request) -> None:
    job.configure(request)
    command = job.record.command
    if command == "plot":
        return _plot(job)
    reduces = job.record.training or any(
        job[name] for name in ("rom", "modes", "tol", "windows", "mode_study")
    )
    if command == "run" and reduces and job["accuracy"]:
        raise InputError("--accuracy is for a full model, and this job trains a reduced one. Use solve.")
    if command == "solve" or (command == "run" and not reduces):
        solve(job)
    elif command == "paper":
        from .paper import paper

        paper(job)
    else:
        from .predicting import predict_saved, train_and_predict
        from .training import train

        {"train": train, "predict": predict_saved, "run": train_and_predict}[command](job)
    return job.finish(draw)


def _plot(job: Job) -> None:
    folder = Path(str(job.record.target))
    target = Path(job["out"] or folder)
    with shared_errors(job.comm):
        if job.comm.rank:
            return
        if not (folder / "summary.json").exists():
            raise InputError(f"{folder} holds no results: it has no summary.json. Name a job's --out folder.")
        summary = read_json(folder / "summary.json", "summary")
        with disk_errors(target):
            target.mkdir(parents=True, exist_ok=True)
        with reading(folder / "summary.json", "summary"):
            drawn = draw(
                folder, target, summary | ({"title": job["title"]} if job["title"] else {}), job["animate"]
            )
        if not drawn:
            raise InputError(f"the job in {folder} has saved nothing to draw. Finish it with --restart.")
        job.console.say(f"drew {', '.join(drawn)} in {target}")
