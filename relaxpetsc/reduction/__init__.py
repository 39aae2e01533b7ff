"""Snapshots, POD and reduced models. A new kind of model is a new file and an entry here."""

from collections.abc import Sequence

from ..errors import InputError, quoted, suggestion
from ..parallel.runtime import Comm
from ..problem.method import Method
from ..problem.problem import Problem, as_formulas
from ..schemes.preparation import scheme_named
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


def plan_training(
    problems: Sequence[Problem],
    method: Method,
    reduction: Reduction,
    comm: Comm,
    also: Sequence[Problem] = (),
    step: float | None = None,
) -> Training:
    if not all(problem.is_plain for problem in (*problems, *also)):
        raise InputError(
            "a reduced model takes only a periodic law in one variable, free of x and t. "
            "For many runs of this problem, sweep it with solve and --param (in Python, solve_many)."
        )
    if method.probe:
        raise InputError("--probe is for a full model, and this job trains a reduced one. Use solve.")
    problems, also, scheme = (
        [*map(as_formulas, problems)],
        [*map(as_formulas, also)],
        scheme_named(method.scheme),
    )
    serving = [name for name, kind in MODELS.items() if kind.serves(scheme)]
    kind = model_named(reduction.checked().rom or serving[0])
    if kind.name not in serving:
        raise InputError(f"--rom {kind.name} cannot reduce the scheme {scheme.name}. Use --rom {serving[0]}.")
    return kind.training(problems, method, reduction.resolved(kind.name), comm, also, step)
