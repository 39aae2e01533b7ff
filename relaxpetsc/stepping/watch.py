"""How a caller follows a long computation, and asks it to save or stop."""

from enum import IntEnum


class Urge(IntEnum):
    """Ranks may differ; a run acts on the strongest."""

    NONE = 0
    SAVE = 1
    GIVE_WAY = 2
    STOP = 3


class Watch:
    """Sees nothing and asks nothing."""

    def progress(self, task: str, fraction: float) -> None:
        """Called after every step."""

    def urge(self) -> Urge:
        return Urge.NONE

    def saved(self, seconds: float) -> None:
        """A checkpoint has been written, and took this long."""
