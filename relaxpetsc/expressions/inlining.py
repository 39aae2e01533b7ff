"""A numba pipeline for functions that are only ever inlined.

numba would optimise each and make its machine code, and do so again in every function that calls it.
Leaving that to the kernel saves a third of the time to compile.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_REPLACED = ("_optimize_final_module", "_finalize_final_module", "codegen")


class _Unfinished(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """With no machine code, there is no environment to set."""
        return SimpleNamespace(set_env=lambda *_: None)


class _Inlined(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


# These are numba's private names. If a release lacks one, helpers are compiled in the usual way.
PIPELINE = _Inlined if all(hasattr(JITCodeLibrary, name) for name in _REPLACED) else Compiler
