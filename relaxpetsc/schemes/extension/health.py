"""Watches a system on the moving hats, which neither keep its states admissible nor follow its speed."""

import numpy as np

from ...arrays import round_up
from ...errors import RunError, warn
from ...mesh.field import Field
from ...problem.system_law import SystemLaw
from ..cells.field import CellField
from ..cells.health import CellHealth, first_fault
from .setup import ExtendedSetup

_BLOWN_UP = 100.0  # times the greatest unknown of the pilot run


def extremes_of(law: SystemLaw, field: Field) -> tuple[float, bool]:
    """Collective. Returns the fastest wave's speed, and whether any state is inadmissible."""
    trees = [law.system.speed, *law.system.conditions.values()]
    speeds, *holds = law(trees, field.positions(), field.time, field.coefficients)
    fastest, broken = field.partition.max(
        [np.nanmax(speeds, initial=0), np.isnan(speeds).any() or not np.all(holds)]
    )
    return float(fastest), bool(broken)


def outrun(speed: float, fastest: float, when: str) -> str:
    return (
        f"{when} a wave reaches a speed of {fastest:.4g}, and outruns the relaxation speed {speed:g}, which "
        f"can spoil the result. Use --speed {round_up(1.1 * fastest):g} or more."
    )


class ExtendedHealth(CellHealth):
    def __init__(self, setup: ExtendedSetup, remedy: str) -> None:
        super().__init__(setup)
        self._setup, self._remedy, self.ceiling = setup, remedy, _BLOWN_UP * setup.sizes[0]
        self._warned = setup.pilot.speed > setup.speed

    def blow_up(self, time: float) -> RunError:
        return RunError(f"the solution blew up by t = {time:.6g}. {self._remedy}")

    def inspect(self, field: Field) -> None:
        assert isinstance(field, CellField)
        fastest, broken = extremes_of(self._setup.law, field)
        if broken:
            raise RunError(f"the state turned inadmissible {first_fault(field)}. {self._remedy}")
        if fastest > self._setup.speed * (1 + 1e-6) and not self._warned:
            warn(outrun(self._setup.speed, fastest, f"at t = {field.time:.4g}"))
            self._warned, self._remedy = True, f"Use --speed {round_up(1.1 * fastest):g} or more."
        super().inspect(field)
