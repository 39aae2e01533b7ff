"""How a caller follows a long computation, and asks it to save or stop."""

from enum import IntEnum


class Action(IntEnum):
    """Ranks may differ; a run acts on the strongest."""

    CONTINUE = 0
    CHECKPOINT = 1
    CANCEL = 2
    STOP = 3


class Watch:
    """Sees nothing and asks nothing."""

    def progress(self, task: str, fraction: float) -> None:
        """Called after every step."""

    def among(self, series: str, done: float, own: float) -> None:
        """Tasks whose names begin with `series` are now the share `own` of it, after the share `done`."""

    def action(self) -> Action:
        return Action.CONTINUE

    def saved(self, seconds: float) -> None:
        """A checkpoint has been written, and took this long."""
