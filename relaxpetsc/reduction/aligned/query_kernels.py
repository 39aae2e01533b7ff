"""A window's answer: interpolate its coordinates, sum its modes, and estimate the error."""

from __future__ import annotations

import numpy as np

from ...arrays import Matrix, Stack, Vector
from ...expressions.compiler import helper
from .curve_kernels import make_graph

STENCIL = 4  # frames, for a cubic in time


@helper
def _columns(values: Vector, axes: Matrix, centres: Matrix, powers: Matrix, order: int, out: Vector) -> None:
    """The spline's basis functions. `axes` is Axes.table, then the stretch. `centres` is by axis."""
    runs = centres.shape[1]
    for index in range(len(out)):
        out[index] = 0.0 if index < runs else 1.0
    for axis in range(len(values)):
        even = np.log(max(values[axis], 1e-300)) if axes[0, axis] else values[axis]
        place = (even - axes[1, axis]) / axes[2, axis]
        for run in range(runs):
            out[run] += ((place - centres[axis, run]) * axes[3, axis]) ** 2
        for term in range(len(powers)):
            for _ in range(int(powers[term, axis])):
                out[runs + term] *= place
    for run in range(runs):
        square = out[run]
        out[run] = -np.sqrt(square)
        for _ in range(order // 2):
            out[run] *= -square


@helper
def power_exponent(order: int) -> float:
    """The error is taken to go as the power function to this. At a kink it falls more slowly than that."""
    return 1.0 if order == 1 else 0.65


@helper
def _add(factor: float, row: Vector, out: Vector) -> None:
    for index in range(len(out)):
        out[index] += factor * row[index]


def answer(
    values: Matrix,
    when: Vector,
    axes: Matrix,
    centres: Matrix,
    powers: Matrix,
    order: int,
    inverse: Matrix,
    times: Vector,
    coordinates: Stack,
    basis: Matrix,
    bounds: Matrix,
    errors: Stack,
    curves: Stack,
    found: Matrix,
) -> None:
    """Computes a curve for each row of parameters and its time.

    The first of `basis` is the mean, and `errors` a window's.

    `found` gets the error over the variation, that over the size, and the coordinates. With no room in
    `curves` only those are computed.
    """
    runs, frames = centres.shape[1], len(times)
    columns, weights, flat = np.empty(len(inverse)), np.empty(len(inverse)), np.empty(basis.shape[1])
    pools = np.empty((3, len(flat) // curves.shape[2]))
    for row in range(len(values)):
        _columns(values[row], axes, centres, powers, order, columns)
        weights[:] = 0.0
        for index in range(len(columns)):
            _add(columns[index], inverse[index], weights)
        square = 0.0
        for index in range(len(columns)):
            square -= weights[index] * columns[index]
        time, before = when[row], 0
        while before < frames - 2 and times[before + 1] <= time:
            before += 1
        share = (time - times[before]) / (times[before + 1] - times[before])
        power, total, error, ratio = abs(square) ** (power_exponent(order) / 2), 0.0, 0.0, 0.0
        for run in range(runs):
            weight, early, late = weights[run] ** 2, errors[before, run], errors[before + 1, run]
            own = (1 - share) * (power * early[0] + early[1]) + share * (power * late[0] + late[1])
            own += 4 * share * (1 - share) * early[2]
            total, error = total + weight, error + weight * own
            ratio += weight * ((1 - share) * early[3] + share * late[3])
        found[row, 0], found[row, 1] = error / total, error * ratio / total**2
        if not len(curves):
            continue
        first, mixed = max(min(before - 1, frames - STENCIL), 0), found[row, 2:]
        mixed[:] = 0.0
        for frame in range(first, min(first + STENCIL, frames)):
            lagrange = 1.0
            for other in range(first, min(first + STENCIL, frames)):
                if other != frame:
                    lagrange *= (time - times[other]) / (times[frame] - times[other])
            for run in range(runs if lagrange else 0):
                _add(lagrange * weights[run], coordinates[frame, run], mixed)
        for index in range(len(flat)):
            flat[index] = basis[0, index]
        for mode in range(len(mixed)):
            _add(mixed[mode], basis[1 + mode], flat)
        make_graph(flat, bounds, pools, curves[row])
