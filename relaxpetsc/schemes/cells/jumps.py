"""Coefficients that change abruptly where the source takes their slope. Only a junction holds such a jump."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...expressions.polyline import Polyline
from .setup import CellSetup

# Changes across one cell, over the coefficient's range: one that acts as a jump, and one that is resolved.
_ABRUPT, _GRADUAL = 0.25, 1 / 16


def _sloping(setup: CellSetup) -> Iterator[tuple[str, Polyline]]:
    """Each slope's name, and its coefficient. A step in the ground is no trouble."""
    form = setup.plain_form
    for slope, row in form.slopes.items():
        if row != form.ground and (line := setup.law.line_in_x(form.rows[row])).range:
            yield slope, line


def jump_in_a_slope(setup: CellSetup) -> str | None:
    """Says where a coefficient jumps whose slope the source takes, if any does."""
    for slope, line in _sloping(setup):
        if len(jumps := line.jumps()):
            x = float(line.points[jumps[np.abs(np.diff(line.values))[jumps].argmax()]])
            return (
                f"{_changing(setup, slope, x)} jumps at x = {x:.6g}, and the source takes the slope {slope}"
            )
    return None


def unheld_remedy(setup: CellSetup) -> str:
    """Says what would mend such a jump."""
    width = float(f"{setup.mesh.spacing / _GRADUAL / 2:.2g}")
    spread = f"spread the change over {1 / _GRADUAL:g} cells or more, as tanh((x - ...)/{width:g}) does."
    if setup.law.system.equation.junction:
        return f"Use --scheme fv, or {spread}"
    if len(setup.law.system.variables) != 2:
        return f"Only two variables can have a junction, so make the term part of the flux, or {spread}"
    return (
        "Say what holds across it, for --scheme fv: define the level that is equal on both sides and the "
        'flow that is conserved, and put junction = { equal = "p", conserved = "flow" } in an '
        f"equation's file. Or {spread}"
    )


def jump_warning(setup: CellSetup) -> str | None:
    """Returns a warning of a true jump, which no finer grid resolves."""
    if not (jump := jump_in_a_slope(setup)):
        return None
    return (
        f"{jump}. {setup.method.scheme} cannot hold such a jump, so the result may be far off on any grid, "
        f"and the estimate cannot see that. {unheld_remedy(setup)}"
    )


def near_jumps(setup: CellSetup) -> Iterator[tuple[str, float]]:
    """Yields each change that this grid takes for a jump, and the cells that would not."""
    mesh = setup.mesh
    for slope, line in (each for each in _sloping(setup) if not len(each[1].jumps())):
        across = np.abs(np.interp(line.points + mesh.spacing, *line) - line.values) / line.range
        if across.max() > max(_ABRUPT, 8 / mesh.cells):
            slopes = np.abs(np.diff(line.values)) / np.diff(line.points) / line.range
            x = float(line.points[slopes.argmax()])
            what = f"{_changing(setup, slope, x)} all but jumps within a cell at x = {x:.6g}"
            yield f"{what}, and the source takes the slope {slope}", slopes.max() * mesh.length / _GRADUAL


def _changing(setup: CellSetup, slope: str, x: float) -> str:
    """Returns the user's own definition that changes most there, if any does."""
    law, changes = setup.law, {slope.removesuffix("_x"): 1e-9}
    for name, piece in setup.problem.statement.define.items():
        if "x" in piece.tree.names and piece.tree.names <= {"x", *law.parameters}:
            values = law([piece.tree], x + setup.mesh.spacing * np.array([-1, 1]))[0]
            changes[name] = float(np.ptp(values) / (np.abs(values).max() + 1e-300))
    return max(changes, key=changes.__getitem__)
