"""Compiles kernels with numba, once for each flux, and finds them on disk the next time.

A kernel is a plain annotated function. It calls `flux`, `source` and their slopes, which `compiled`
binds to the law at hand by giving the function new globals.
"""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba import types

from ..problem.law import Law
from ..problem.tree import Node
from .lowering import scalar_function, tuple_loader

F = TypeVar("F", bound=Callable[..., Any])

# Declared here for the kernels to import; each law gets its own.
flux: Any = None
flux_slope: Any = None
source: Any = None
source_slope: Any = None
load_parameters: Any = None
HAS_SOURCE = False

_TYPES = {
    "int": types.int64,
    "float": types.float64,
    "bool": types.boolean,
    "Vector": types.float64[::1],
    "Matrix": types.float64[:, ::1],
    "Stack": types.float64[:, :, ::1],
    "VectorIn": types.Array(types.float64, 1, "C", readonly=True),
    "MatrixIn": types.Array(types.float64, 2, "C", readonly=True),
    "Four": types.UniTuple(types.float64, 4),
}
Four = tuple[float, float, float, float]
_STRICT = {"error_model": "numpy", "fastmath": {"contract"}}
_loaded: dict[str, Any] = {}


def helper(function: F) -> F:
    """Marks a function that kernels call. LLVM inlines it."""
    function.__dict__["options"] = {"forceinline": True}
    return function


def reordering(function: F) -> F:
    """Marks a helper whose arithmetic may be regrouped: to vectorise a sum, or to merge constants."""
    function.__dict__["options"] = {"forceinline": True, "fastmath": {"contract", "reassoc"}}
    return function


def compiled(kernel: F, comm: Any, law: Law | None = None, **constants: Any) -> F:
    """The kernel for this law, with `constants` replacing the globals of those names. Collective.

    The constant `tuples` maps names to lengths, and makes each name a loader of such a tuple.
    """
    identity = (_sources(), _listing(law), sorted(constants.items()))
    name = f"{kernel.__name__}_{hashlib.sha256(repr(identity).encode()).hexdigest()[:16]}"
    # Rank 0 fills the cache while the others wait, rather than all racing to.
    for turn in (True, False):
        if turn == (comm.rank == 0) and name not in _loaded:
            loaders = {word: tuple_loader(size) for word, size in constants.get("tuples", {}).items()}
            _loaded[name] = _compile(cast(FunctionType, kernel), name, _bindings(law) | constants | loaders)
        if turn:
            comm.Barrier()
    return cast(F, _loaded[name])


def _compile(kernel: FunctionType, name: str, bindings: dict[str, Any]) -> Any:
    signature = tuple(_TYPES[kind] for word, kind in kernel.__annotations__.items() if word != "return")
    function = _bound(kernel, name, bindings, {})
    try:
        return numba.njit(signature, cache=True, **_STRICT)(function)
    except numba.NumbaError:
        raise
    except Exception:  # The cache is unwritable, full or damaged; it is only a convenience.
        return numba.njit(signature, **_STRICT)(function)


def _bound(function: FunctionType, name: str, bindings: dict[str, Any], helpers: dict[Any, Any]) -> Any:
    namespace = function.__globals__ | bindings
    for word in function.__code__.co_names:
        called = namespace.get(word)
        if isinstance(called, FunctionType) and "options" in called.__dict__:
            if called not in helpers:
                copy = _bound(called, f"{word}_{name[-16:]}", bindings, helpers)
                helpers[called] = numba.njit(**(_STRICT | called.__dict__["options"]))(copy)
            namespace[word] = helpers[called]
    copy = FunctionType(function.__code__, namespace, name)
    copy.__qualname__ = name  # which also names the cache file
    return copy


def _bindings(law: Law | None) -> dict[str, Any]:
    if law is None:
        return {}
    functions = {key: scalar_function(tree, law.names) for key, tree in law.moving_trees.items()}
    return functions | {"load_parameters": tuple_loader(len(law.names)), "HAS_SOURCE": law.has_source}


def _listing(law: Law | None) -> list[Any]:
    def entry(node: Node, places: dict[Node, int]) -> Any:
        value = (node.value.x.tobytes(), node.value.c.tobytes()) if node.op == "spline" else node.value
        return node.op, value, [places[arg] for arg in node.args]

    trees = [law.moving_trees["flux"], law.trees["source"]] if law else []
    numbered = [{node: place for place, node in enumerate(tree.order)} for tree in trees]
    return [[entry(node, places) for node in places] for places in numbered]


@cache
def _sources() -> str:
    """numba notices changes to a kernel's own file, but not to the helpers that it inlines."""
    package = Path(__file__).parent.parent
    paths = [
        *sorted(package.glob("*/*kernels.py")),
        package / "basis/lowering.py",
        package / "basis/compiler.py",
    ]
    paths += [package / "problem/calculus.py", package / "problem/tree.py"]
    return hashlib.sha256(sys.version.encode() + b"".join(path.read_bytes() for path in paths)).hexdigest()
