"""1D conservation laws and their reduced models, by relaxation in a moving basis, on PETSc and SLEPc.

The names in `__all__` are the public API; the modules behind them may change. Each is imported on
first use, so importing the package starts neither MPI nor PETSc.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, RelaxWarning, RunError
from .version import VERSION as __version__

if TYPE_CHECKING:
    from .api import compare, mode_study, solve, train
    from .problem.problem import Problem
    from .reduction.model import Model, Prediction
    from .results.model_file import load_model, save_model
    from .stepping.solution import Solution

_HOMES = {
    "Problem": "problem.problem",
    "Solution": "stepping.solution",
    **dict.fromkeys(("solve", "train", "compare", "mode_study"), "api"),
    **dict.fromkeys(("Model", "Prediction"), "reduction.model"),
    **dict.fromkeys(("load_model", "save_model"), "results.model_file"),
}
__all__ = [
    "InputError", "Model", "Prediction", "Problem", "RelaxWarning", "RunError", "Solution", "__version__",
    "compare", "load_model", "mode_study", "save_model", "solve", "train",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'relaxpetsc' has no attribute '{name}'")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
