"""Snapshots, POD and reduced models. A new kind of model is a new file and an entry here."""

from collections.abc import Sequence

from ..errors import InputError, quoted, suggestion
from ..parallel.runtime import Comm
from ..problem.method import Method
from ..problem.problem import Problem, as_formulas, check_one_equation
from ..schemes.preparation import scheme_named
from ..stepping.watch import Watch
from .aligned.model import AlignedModel
from .pod import Reduction
from .projected import ProjectedModel
from .protocol import ReducedModel, Training
from .sampled import SampledModel

# The default is the first that serves the scheme, and can choose its members if it must.
MODELS: dict[str, type[ReducedModel]] = {
    kind.name: kind for kind in (SampledModel, ProjectedModel, AlignedModel)
}


def model_named(word: str) -> type[ReducedModel]:
    if (name := word.strip().lower()) not in MODELS:
        raise InputError(f"there is no reduced model {quoted(word)}. {suggestion(word, MODELS)}")
    return MODELS[name]


def kind_for(reduction: Reduction, scheme: str | None) -> type[ReducedModel]:
    chooses = bool(reduction.ranges or reduction.max_runs)
    able = [name for name, kind in MODELS.items() if kind.chooses_members or not chooses]
    serving = [name for name in able if MODELS[name].serves(scheme_named(scheme))]
    kind = model_named(reduction.checked().rom or serving[0])
    if kind.name not in able:
        raise InputError(
            f"--rom {kind.name} cannot choose its members in a range. List them, as a=0.8:1.2:3, and drop "
            f"any --max-runs; or use --rom {able[0]}."
        )
    if kind.name not in serving:
        raise InputError(
            f"--rom {kind.name} cannot reduce the scheme {scheme_named(scheme).name}. Use --rom {serving[0]}."
        )
    return kind


def plan_training(
    problems: Sequence[Problem],
    method: Method,
    reduction: Reduction,
    comm: Comm,
    also: Sequence[Problem] = (),
    step: float | None = None,
    sizing: Watch | None = None,
) -> Training:
    """With `sizing`, the kind of model chooses the cells, and that watch follows any runs that it makes."""
    if all(problem.is_plain for problem in (*problems, *also)):
        problems, also = [*map(as_formulas, problems)], [*map(as_formulas, also)]
    else:
        check_one_equation([*problems, *also])
    kind = kind_for(reduction, method.scheme)
    method = kind.method_for(method, [*problems, *also])
    reduction = reduction.resolved(kind.name)
    if sizing:
        method = method.choosing(cells=kind.default_cells(problems, method, reduction, sizing))
    return kind.training(problems, method, reduction, comm, also, step)
