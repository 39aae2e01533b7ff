"""Snapshots, POD and reduced models. A new kind of model is a new file and an entry here."""

from collections.abc import Sequence
from dataclasses import replace

from ..errors import InputError, note, quoted, suggestion
from ..parallel.runtime import Comm
from ..problem.method import Method
from ..problem.problem import Problem, as_formulas, check_one_equation
from ..schemes.galerkin import Galerkin
from ..schemes.preparation import scheme_named
from ..schemes.protocol import SemiDiscrete
from .pod import Reduction
from .projected import ProjectedModel
from .protocol import ReducedModel, Training
from .sampled import SampledModel

# The default is the first that serves the scheme.
MODELS: dict[str, type[ReducedModel]] = {kind.name: kind for kind in (SampledModel, ProjectedModel)}


def model_named(word: str) -> type[ReducedModel]:
    if (name := word.strip().lower()) not in MODELS:
        raise InputError(f"there is no reduced model {quoted(word)}. {suggestion(word, MODELS)}")
    return MODELS[name]


def _on_hats(method: Method, variables: int) -> Method:
    """For a system `lumped` has no families to take snapshots of."""
    scheme = scheme_named(method.scheme or (Galerkin.name if variables > 1 else None))
    if not issubclass(scheme, SemiDiscrete):
        note(
            f"with ends or several variables, {scheme.name} has no hats to reduce, so the training uses "
            "galerkin."
        )
        scheme = Galerkin
    return replace(method, scheme=scheme.name)


def plan_training(
    problems: Sequence[Problem],
    method: Method,
    reduction: Reduction,
    comm: Comm,
    also: Sequence[Problem] = (),
    step: float | None = None,
) -> Training:
    if method.probe:
        raise InputError("--probe is for a full model, and this job trains a reduced one. Use solve.")
    if all(problem.is_plain for problem in (*problems, *also)):
        problems, also = [*map(as_formulas, problems)], [*map(as_formulas, also)]
    else:
        check_one_equation([*problems, *also])
        method = _on_hats(method, len(problems[0].variable_names))
    scheme = scheme_named(method.scheme)
    serving = [name for name, kind in MODELS.items() if kind.serves(scheme)]
    kind = model_named(reduction.checked().rom or serving[0])
    if kind.name not in serving:
        raise InputError(f"--rom {kind.name} cannot reduce the scheme {scheme.name}. Use --rom {serving[0]}.")
    return kind.training(problems, method, reduction.resolved(kind.name), comm, also, step)
