"""Names for arrays, from which compiled kernels take their signatures, and cheap ways to make a few."""

import math
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Vector: TypeAlias = Array  # contiguous float64, one axis
Matrix: TypeAlias = Array  # two axes
Stack: TypeAlias = Array  # three axes
Indices: TypeAlias = Array  # contiguous int64, one axis
VectorIn: TypeAlias = Array  # may be read-only, as PETSc's inputs are
MatrixIn: TypeAlias = Array
StackIn: TypeAlias = Array


def frozen(array: Array) -> Array:
    """Returns the array made read-only, since a cache will share it."""
    array.flags.writeable = False
    return array


@lru_cache(maxsize=16)
def _counting(count: int) -> Array:
    return frozen(np.arange(float(count)))


def even(first: float, last: float, count: int) -> Array:
    """Returns what np.linspace gives, in a quarter of its time."""
    points = _counting(count) * ((last - first) / (count - 1))
    points += first
    points[-1] = last
    return points


def shaped(values: Any, shape: tuple[int, ...]) -> Array:
    """Broadcast, if they need it."""
    return values if getattr(values, "shape", None) == shape else np.broadcast_to(values, shape)


def round_up(value: float) -> float:
    """Returns the next number of three digits, which reads well in a message."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / unit * (1 - 1e-13)) * unit:.3g}")


def aligned(rows: int, columns: int) -> Array:
    """Zeros that start on a cache line."""
    memory = np.zeros(rows * columns + 8)
    offset = -memory.__array_interface__["data"][0] % 64 // 8
    return memory[offset : offset + rows * columns].reshape(rows, columns)
