"""The user's choices for discretising a problem."""

from dataclasses import dataclass, fields

from .settings import SETTINGS, checked


@dataclass(frozen=True, kw_only=True)
class Method:
    """Each field is the setting of that name. None leaves the choice to us."""

    cells: int = SETTINGS["cells"].default
    epsilon: float | None = None
    speed: float | None = None
    drift: float | None = None
    scheme: str = SETTINGS["scheme"].default
    regularisation: str | None = None
    rho: float | None = None
    limiter: str = SETTINGS["limiter"].default

    def __post_init__(self) -> None:
        for name in METHOD_SETTINGS:
            object.__setattr__(self, name, checked(name, getattr(self, name)))


METHOD_SETTINGS = tuple(field.name for field in fields(Method))
