"""Names for arrays. Compiled kernels take their signatures from these annotations."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Vector: TypeAlias = Array  # contiguous float64, one axis
Matrix: TypeAlias = Array  # two axes
Stack: TypeAlias = Array  # three axes
Indices: TypeAlias = Array  # contiguous int64, one axis
VectorIn: TypeAlias = Array  # may be read-only, as PETSc's inputs are
MatrixIn: TypeAlias = Array
