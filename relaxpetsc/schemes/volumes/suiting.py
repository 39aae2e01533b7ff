"""Which problems need `fv`, since `lumped` would be wrong on them; and which it must refuse itself."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...expressions.algebra import together
from ..cells.jumps import jump_in_a_slope, near_jumps, unheld_remedy
from .cuts import crests_in
from .maps import check_maps
from .setup import VolumeSetup

_NARROW = 3  # cells across a crest's half height, with fewer of which `lumped` flattens it
_TALL = 0.2  # of the deepest water in the data; a lower crest hardly holds any back


def has_what_lumped_smears(setup: VolumeSetup) -> bool:
    """Returns True for a jump in a coefficient that `fv` can hold, and for a tall and narrow crest."""
    system = setup.law.system
    if not (system.slopes or "x" in together(system.flux).names):
        return False
    jumps = any(len(line.jumps()) for line in setup.coefficient_lines.values())
    if setup.holds_jumps and (jumps or jump_in_a_slope(setup) or any(near_jumps(setup))):
        return True
    if not (ground := setup.ground_line) or not ground.range:
        return False
    heights, widths, _ = crests_in(ground)
    return bool(((widths < _NARROW * setup.mesh.spacing) & (heights > _TALL * setup.depths.max())).any())


def check_suits(setup: VolumeSetup) -> None:
    """Refuses what `fv` would get wrong."""
    check_maps(setup.law, setup.method)
    if not setup.holds_jumps and (jump := jump_in_a_slope(setup)):
        raise InputError(f"{jump}. {unheld_remedy(setup)}")
    if setup.law.system.gradients and not setup.diffusivities.min() >= -1e-12 * abs(
        setup.diffusivities.max()
    ):
        slope = next(iter(setup.law.system.gradients))
        raise InputError(
            "the flux's diffusion is negative or not finite for this data, which no scheme can follow. Its "
            f"sign must be that of -nu*{slope}, with nu positive."
        )
    if setup.order == 5:
        _check_fifth_order(setup)


def check_integration(setup: VolumeSetup) -> None:
    """Refuses an integrator that cannot follow the data."""
    if setup.integration and setup.integration.has_implicit_waves and _starts_dry(setup):
        raise InputError(
            f"-ts_type {setup.integration.integrator.type} takes implicit steps, which cannot follow dry "
            "ground. Drop the PETSc options, or use -ts_type ssp."
        )


def _starts_dry(setup: VolumeSetup) -> bool:
    system = setup.law.system
    return bool(system.ground) and not system.is_steady and bool(setup.depths.min() <= 0)


def _check_fifth_order(setup: VolumeSetup) -> None:
    is_single = len(setup.law.system.variables) == 1
    causes = {
        "it would not keep a lake at rest over a bed that varies": setup.ground_line is not None,
        "it cannot follow dry ground": _starts_dry(setup),
        "it cannot hold a jump in a coefficient": bool(np.size(setup.cuts.faces)),
        "with an inflection in the flux it would keep shocks that break entropy": is_single
        and setup.has_inflection,
        "it needs 6 cells or more": setup.mesh.cells < 6,
    }
    for cause in (cause for cause, applies in causes.items() if applies):
        raise InputError(f"--order 5 is refused, since {cause}. Use --order 2.")
