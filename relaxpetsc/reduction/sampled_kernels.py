"""Steps of the sampled model for a batch of members: sample the modes, relax, project."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Matrix, MatrixIn, Stack, Vector
from ..expressions.compiler import HAS_SOURCE, flux, helper, load_parameters, reordering
from ..schemes.lumped_kernels import forced


@helper
def _relax(plus: Vector, minus: Vector, speed: float, omega: float, step: float, unit: float, p: Any) -> None:
    """Replaces both families' samples, which are `unit` times their values, by their changes."""
    inverse = 1 / unit
    for q in range(plus.size):
        u = (plus[q] - minus[q]) * (0.5 * inverse / speed)
        halfway = forced(u, 0.5 * step, p)
        change = omega * (unit * flux(halfway, p) - 0.5 * (plus[q] + minus[q]))
        if HAS_SOURCE:
            gain = unit * speed * (forced(halfway, 0.5 * step, p) - u)
            plus[q], minus[q] = change + gain, change - gain
        else:
            plus[q] = minus[q] = change


@reordering
def _square(values: Vector) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i] * values[i]
    return total


@helper
def _sample(coordinates: Matrix, table: MatrixIn, out: Matrix) -> None:
    if len(out) == 1:
        np.dot(coordinates[0], table, out[0])
    else:
        np.dot(coordinates, table, out)


@helper
def _project(changes: Matrix, table: MatrixIn, coordinates: Matrix, gained: Matrix, missed: Vector) -> None:
    if len(changes) == 1:
        np.dot(table, changes[0], gained[0])
    else:
        np.dot(changes, table.T, gained)
    for member in range(len(changes)):
        missed[member] += _square(changes[member]) - _square(gained[member])
        for mode in range(gained.shape[1]):
            coordinates[member, mode] += gained[member, mode]


def advance(
    plus: Matrix,
    minus: Matrix,
    plus_table: MatrixIn,
    minus_table: MatrixIn,
    first: int,
    last: int,
    speed: float,
    omega: float,
    step: float,
    unit: float,
    parameters: MatrixIn,
    samples: Stack,
    missed: Vector,
) -> None:
    """Steps `first` up to `last`, in place. `missed` gains the squared changes that lay outside the bases."""
    points = plus_table.shape[1]
    gained_plus, gained_minus = np.empty_like(plus), np.empty_like(minus)
    for done in range(first, last):
        _sample(plus, plus_table, samples[0])
        _sample(minus, minus_table, samples[1])
        # Point q of the + frame is now point q + turn of the - frame.
        turn = done % points
        for member in range(len(plus)):
            p, a, b = load_parameters(parameters[member]), samples[0, member], samples[1, member]
            _relax(a[: points - turn], b[turn:], speed, omega, step, unit, p)
            _relax(a[points - turn :], b[:turn], speed, omega, step, unit, p)
        _project(samples[0], plus_table, plus, gained_plus, missed)
        _project(samples[1], minus_table, minus, gained_minus, missed)
