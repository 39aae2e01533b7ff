"""Values within a cell to fifth order, from the averages of five cells round it."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...expressions.algebra import Trees, least, total
from ...expressions.tree import Node

# Of the squared differences. It keeps the product of three such finite, and is as good as zero in any unit.
_FLOOR = 1e-40
_OFFSETS = np.arange(-2, 3)
# From five averages to the coefficients of the quartic that has them, in cells from the middle one's centre.
_QUARTIC = np.linalg.inv(
    np.array([((_OFFSETS + 0.5) ** (k + 1) - (_OFFSETS - 0.5) ** (k + 1)) / (k + 1) for k in range(5)]).T
)


def quartic_weights(places: Array) -> Array:
    """Returns each of five cells' weight, in the quartic's values at these places."""
    return (places[..., None] ** np.arange(5) @ _QUARTIC).T


def sides(five: Trees) -> tuple[Node, Node]:
    """Returns the values at the left and the right side, with the weights WENO-Z of Borges and others.

    They are written in differences, so a small wave on a large level loses nothing.
    """
    a, b, c, d = (after - before for before, after in zip(five, five[1:], strict=False))
    bends = (b - a, c - b, d - c)
    rises = (3 * b - a, b + c, 3 * c - d)
    rough = [bend * bend * (13 / 3) + rise * rise + _FLOOR for bend, rise in zip(bends, rises, strict=True)]
    uneven = abs(rough[0] - rough[2]) / (rough[0] * rough[1] * rough[2])
    others = (rough[1] * rough[2], rough[0] * rough[2], rough[0] * rough[1])
    first, middle, last = (1 + (ratio := uneven * each) * ratio for each in others)
    left = 3 * first * (a - 4 * b) - 6 * middle * (2 * b + c) + last * (2 * d - 5 * c)
    right = first * (5 * b - 2 * a) + 6 * middle * (b + 2 * c) + 3 * last * (4 * c - d)
    return (
        five[2] + left / (6 * (3 * first + 6 * middle + last)),
        five[2] + right / (6 * (first + 6 * middle + 3 * last)),
    )


def inside(five: Trees, place: float) -> Node:
    """Returns the quartic's value, or near a jump the cell's average."""
    a, b, c, d = (after - before for before, after in zip(five, five[1:], strict=False))
    fourth = abs(d - 3 * c + 3 * b - a)
    smooth = least(0.25 * (abs(a) + abs(b) + abs(c) + abs(d)) / (fourth + _FLOOR), 1)
    weights = quartic_weights(np.array(place)).tolist()
    change = total(weight * (each - five[2]) for weight, each in zip(weights, five, strict=True))
    return five[2] + smooth * smooth * change
