"""One invocation: its settings from case, flags or an earlier run, its folder, and its summary."""

import contextlib
import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, RunError, Stopped
from ..parallel import precedence
from ..parallel.options import current_options, result_options
from ..parallel.runtime import Comm, PETSc, versions
from ..parallel.team import shared_errors
from ..problem.cases import DEFAULT_CASE, Case, read_case
from ..problem.method import METHOD_SETTINGS, SIZED_BY_ACCURACY, Method, with_accuracy
from ..problem.settings import SETTINGS, checked
from ..results import folder as folders
from ..results.job_file import Record, continued, load_record, save_record
from ..results.storage import write_json
from ..schemes.protocol import Setup
from ..version import VERSION
from .arguments import COMMANDS, Request, check_flags
from .clock import Clock
from .console import Console
from .supervisor import Supervisor

_DATA = {"initial", "param", "param_table"}


def _overridden(case: dict[str, Any], flags: Mapping[str, Any], fresh: bool) -> dict[str, Any]:
    """A case's settings under the flags. An accuracy and a grid stand for each other."""
    if "accuracy" in flags:
        case = {name: value for name, value in case.items() if name not in SIZED_BY_ACCURACY}
    elif flags.keys() & SIZED_BY_ACCURACY:
        case = {name: value for name, value in case.items() if name != "accuracy"}
    settings = case | dict(flags)
    if "param" in flags:
        settings["param"] = case.get("param", {}) | flags["param"]
    return with_accuracy(settings) if fresh and "accuracy" in settings else settings


class Job:
    """`job[name]` is a setting's value. Methods are collective, except `abandon`."""

    record: Record
    folder: Path

    def __init__(self, comm: Comm, clock: Clock) -> None:
        self.comm, self.clock = comm, clock
        self.console = Console(comm.rank == 0, quiet=False)
        self.summary: dict[str, Any] = {}
        self.inputs: list[Path] = []
        self.restarted = self._opened = self._begun = False

    def __getitem__(self, name: str) -> Any:
        return self.record.settings.get(name, SETTINGS[name].default)

    def configure(self, request: Request) -> None:
        self.flags, self.restarted = dict(request.flags), "restart" in request.flags
        with shared_errors(self.comm):
            stored = load_record(Path(self.flags["restart"])) if self.restarted else None
            command = request.command or (stored.command if stored else "run")
            case = self._case(command, request.target, fresh=stored is None)
        self._name = case.name or command
        takes_end_time = command in SETTINGS["t_end"].commands.split() and not self.restarted
        has_end_time = not takes_end_time or "t_end" in self.flags or "t_end" in case.settings
        notes = precedence.settle(case.petsc, request.petsc, has_end_time, self.restarted, self.comm)
        self._take_end_time()
        check_flags(command, self.flags)
        settings = {
            name: value for name, value in case.settings.items() if command in SETTINGS[name].commands.split()
        }
        settings = _overridden(settings, self.flags, fresh=stored is None)
        options = result_options(current_options())
        if stored:
            self._resume(stored, command, settings, options)
        else:
            training = (
                case.training
                if command == "run" or (command == "train" and not _DATA & self.flags.keys())
                else []
            )
            if command == "train" and "t_end" in self.flags:
                training = [table | {"t_end": self.flags["t_end"]} for table in training]
            self.record = Record(command, request.target, settings, training, options)
        monitored = any("monitor" in name or "reason" in name for name in current_options())
        self.console = Console(self.comm.rank == 0, self["quiet"], monitored)
        self.console.capture_warnings()
        for text in (*request.guesses, *notes):
            self.console.note(text)
        if case.name == DEFAULT_CASE and not request.target and "initial" in self.flags:
            self.console.warn(
                f"with no case, --initial is predicted by the model of the case '{DEFAULT_CASE}', with that "
                "case's speed, grid and training data. To solve it, write `solve` first."
            )
        self.watch = Supervisor(self.clock, self.console, self["wall_time"], self["checkpoint_every"])

    def _case(self, command: str, target: str | None, fresh: bool) -> Case:
        if command in ("predict", "plot") and target is None and fresh:
            raise InputError(
                f"{command} needs its {COMMANDS[command][0]}. Write {command} {COMMANDS[command][0]}."
            )
        own_equation = self.flags.keys() & {"flux", "source", "domain", "accuracy"}
        name = target or (DEFAULT_CASE if command == "run" and fresh and not own_equation else None)
        return read_case(name, tuple(COMMANDS)) if name and COMMANDS[command][0] == "[CASE]" else Case()

    def _take_end_time(self) -> None:
        if (value := current_options().get("ts_max_time")) is not None:
            del PETSc.Options()["ts_max_time"]
            if self.flags.setdefault("t_end", checked("t_end", value)) != checked("t_end", value):
                raise InputError("--t-end and -ts_max_time both set the end time, and differ. Give one.")

    def _resume(
        self, stored: Record, command: str, settings: dict[str, Any], options: dict[str, str]
    ) -> None:
        self.folder = Path(settings["restart"])
        if command != stored.command:
            raise InputError(
                f"the job in {self.folder} is a {stored.command}, not a {command}. Give --restart alone."
            )
        settings = {name: value for name, value in settings.items() if name != "out" or name in self.flags}
        self.record = continued(stored, self.folder, settings, options)
        for name, value in result_options(stored.options).items():
            PETSc.Options()[name] = value or None

    def method(self) -> Method:
        return Method(**{name: self[name] for name in METHOD_SETTINGS})

    @property
    def chose_epsilon(self) -> bool:
        """Whether epsilon is our choice and not the user's, even after it has been pinned."""
        return bool(self.record.pinned.get("chose_epsilon", self["epsilon"] is None))

    def describe(self, setup: Setup, initials: Sequence[str], **more: Any) -> None:
        """Puts the resolved settings in the summary."""
        problem = setup.problem
        self.summary |= asdict(setup.method) | {
            "flux": str(problem.flux_formula) if setup.kind.relaxes else f"{setup.speed:g}*u",
            "source": problem.source_formula and str(problem.source_formula),
            "initial": initials[0] if len(initials) == 1 else list(initials),
            "domain": problem.domain,
            "t_end": problem.t_end,
            "effective_epsilon": setup.kind.effective_epsilon(setup),
            **more,
        }

    def pin(self, settings: Mapping[str, Any], **pinned: Any) -> None:
        """Choices that a restart must not make anew."""
        chosen = {name: value for name, value in settings.items() if value is not None}
        pinned["chose_epsilon"] = self.chose_epsilon
        self.record = replace(
            self.record, settings=self.record.settings | chosen, pinned=self.record.pinned | pinned
        )

    def open(self) -> None:
        """Claims the folder. Input is checked before this, so bad input leaves nothing behind."""
        if not self.restarted:
            lead = self.comm.rank == 0
            self.folder = self.comm.bcast(
                lead and (Path(self["out"]) if self["out"] else folders.new_name(self._name))
            )
        settings = {
            name: self[name]
            for name, each in SETTINGS.items()
            if self.record.command in each.commands.split()
        }
        self.summary = {"status": "running", "command": self.record.command} | settings | self.summary
        self.summary |= {"out": str(self.folder), "ranks": self.comm.size, "petsc_options": current_options()}
        self.summary["petsc_options"].pop("no_signal_handler", None)
        self.summary["versions"] = {"relaxpetsc": VERSION, **versions(), "numpy": np.__version__}
        self.summary = {"errors": {}, "seconds": {}} | self.summary
        with shared_errors(self.comm):
            if self.comm.rank == 0:
                self._lock = folders.lock(self.folder)
                if not self.restarted:
                    folders.make_room(self.folder, self["force"], self.inputs)
                self._kept_at_start = folders.kept_work(self.folder)
        self._opened = True

    def is_stuck(self) -> bool:
        """On rank 0, after a stop: whether a restart used up its wall time and saved nothing new."""
        if not (self._opened and self.restarted) or self.clock.signal:
            return False
        return folders.kept_work(self.folder) == self._kept_at_start

    def begin(self) -> None:
        """From here on the job can be restarted."""
        with shared_errors(self.comm):
            if self.comm.rank == 0:
                save_record(self.folder, self.record)
                self._write_summary("running")
        self._begun = True

    def finish(self, draw: Any) -> None:
        self.watch.report_unused()
        self.console.gather_warnings(self.comm)
        with shared_errors(self.comm):
            if self.comm.rank == 0:
                self._write_summary("done")
                folders.discard_earlier(self.folder)
        self._opened = False
        with shared_errors(self.comm):
            if self.comm.rank == 0 and not self["no_plot"]:
                draw(self.folder, self.folder, self.summary)
        self.console.say(f"results are in {self.folder}")

    def _write_summary(self, status: str, **more: Any) -> None:
        self.summary["seconds"]["total"] = self.clock.elapsed
        self.summary |= {
            "status": status,
            "warnings": self.console.warnings,
            "notes": self.console.notes,
            **more,
        }
        write_json(self.folder / "summary.json", "summary", {"status": status} | self.summary)

    def abandon(self, error: Exception) -> str:
        """Leaves the folder in order, from one rank; returns the message for the user."""
        if not self._opened:
            return f"{error}, before any work." if isinstance(error, Stopped) else f"error: {error}"
        if isinstance(error, Stopped):
            with contextlib.suppress(RunError):
                self._write_summary("stopped")
            resume = f"python -m relaxpetsc --restart {shlex.quote(str(self.folder))}"
            if self.comm.rank == 0 and self.is_stuck():
                return (
                    f"error: {error}, by the wall time, and no further on than at the last stop: this part "
                    f"has no checkpoints, and needs more than --wall-time {self['wall_time']:g} seconds in "
                    f"one piece. Nothing is lost. Continue with a longer one, or with none: {resume}"
                )
            return f"{error}, by {self.watch.cause}. Continue with: {resume}"
        began = self._begun and not isinstance(error, InputError)
        if began:
            with contextlib.suppress(RunError):
                self._write_summary("failed", error=str(error))
        with contextlib.suppress(OSError):
            if not self.restarted and folders.roll_back(self.folder, self.inputs, began) != self.folder:
                return f"error: {error} The earlier results in {self.folder} are unchanged."
            if not began and not self.restarted and os.listdir(self.folder) == [".lock"]:
                (self.folder / ".lock").unlink()
                self.folder.rmdir()
        return f"error: {error}"
