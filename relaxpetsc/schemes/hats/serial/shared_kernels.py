"""What the schemes' modules share: the layout of their workspace, halos, quadrature and the band solve.

Each of those modules has `apply_mass`, `subtract_forcing`, `solve_mass`, `factor`, `solve` and `multiply`.
"""

from __future__ import annotations

from typing import Any

from ....arrays import Vector
from ....expressions.compiler import helper
from ....expressions.foreign import matrix, stack, vector
from ..algebra.band_kernels import condense, expand
from ..basis.mass_kernels import REACH, invert_mass, split_shift

# The arrays, in order. A band solver has four, from its first on.
NUMBERS, LINK, PADDED, SLOPES, MASSES, SCRATCH, INTERFACE, STAGES = range(8)
NEWTON, MASS = 8, 12
BAND, EDGES, SPIKES, SCHUR = range(4)
# The numbers: constants, then those of the last factorisations, and then the callbacks' own.
SPEED, SPACING, EPSILON, FORCED, RHO, SIGNED, TIME, SIGMA, MASS_TIME, FACTOR, STAGE_COUNT, LOGGED = range(12)
HALO = REACH + 2  # of a row to which M0^-1 is applied


@helper
def shift_at(work: int, time: float) -> Any:
    """Returns the whole cells, and the part of one, that the families have moved apart."""
    numbers = vector(work, NUMBERS)
    return split_shift(2 * numbers[SPEED] * time / numbers[SPACING])


@helper
def fetch(values: Vector, first: int, out: Vector) -> None:
    """The nodes from `first` on, wrapping round as often as needed."""
    done, first = 0, first % values.size
    while done < out.size:
        source, target = values[first:], out[done:]
        for j in range(min(source.size, target.size)):
            target[j] = source[j]
        done, first = done + source.size, 0


@helper
def mass_inverse(values: Vector, scale: float, scratch: Vector) -> Vector:
    """scale M0^-1 values, with one node of halo, in `scratch`."""
    wide = scratch[: values.size + 2 * HALO]
    fetch(values, -HALO, wide)
    invert_mass(wide, scale)
    return wide[HALO - 1 : values.size + HALO + 1]


@helper
def solve_band(work: int, solver: int, weight: float, right: Vector, out: Vector) -> None:
    """Does what `BandSolver.solve` does.

    On one rank the two separators are the same, which leaves four unknowns.
    """
    band = matrix(work, solver + BAND)
    edges = stack(work, solver + EDGES)
    schur = matrix(work, solver + SCHUR)
    table, sign = matrix(work, INTERFACE), 1.0 if weight else 0.0
    reduced = table[4]
    condense(band, sign, edges, right, out, reduced)
    for row in range(4):
        for column in range(5):
            table[row, column] = -1.0 if row == column == 3 else 0.0
    for slot in range(7):
        row, factor = (slot % 3, 1.0) if slot < 6 else (3, weight)
        table[row, 4] += factor * reduced[slot]
        for other in range(7):
            table[row, other % 3 if other < 6 else 3] += factor * schur[slot, other]
    _gauss_jordan(table)
    for slot in range(7):
        reduced[slot] = table[slot % 3 if slot < 6 else 3, 4]
    expand(band, sign, edges, right, reduced, out)


@helper
def _gauss_jordan(table: Any) -> None:
    """Four equations, with pivoting. The solution replaces their right-hand side, in the fifth column."""
    for step in range(4):
        best = step
        for row in range(step + 1, 4):
            best = row if abs(table[row, step]) > abs(table[best, step]) else best
        inverse = 1 / table[best, step]
        for column in range(5):
            pivot_row = table[best, column] * inverse
            table[best, column] = table[step, column]
            table[step, column] = pivot_row
        for row in range(4):
            factor = 0.0 if row == step else table[row, step]
            for column in range(5):
                table[row, column] -= factor * table[step, column]
