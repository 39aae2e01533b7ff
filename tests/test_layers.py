"""The package's shape: imports point one way, and the public names stay."""

import ast
from pathlib import Path

import pytest

import relaxpetsc as rp
from relaxpetsc.reduction import MODELS
from relaxpetsc.schemes import SCHEMES

PACKAGE = Path(rp.__file__).parent
LAYERS = [
    {"arrays", "errors", "version"},
    {"limits"},
    {"parallel"},
    {"expressions", "tables"},
    {"problem"},
    {"basis"},
    {"schemes"},
    {"stepping"},
    {"reference"},
    {"accuracy"},
    {"reduction"},
    {"results"},
    {"studies"},
    {"api"},
    {"cli"},
    {"__init__", "__main__"},
]


def level(name):
    return next(index for index, layer in enumerate(LAYERS) if name in layer)


def imported(source, parts):
    """The top-level parts of the package that a module imports, however it spells that."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            home = ["relaxpetsc", *parts][: -node.level] if getattr(node, "level", 0) else []
            home += filter(None, [getattr(node, "module", None)])
            names = [".".join([*home, alias.name]).split(".") for alias in node.names]
            inside = [[*name, "__init__"][1] for name in names if name[0] == "relaxpetsc"]
            yield from (name if any(name in layer for layer in LAYERS) else "__init__" for name in inside)


@pytest.mark.parametrize(
    "line",
    [
        "import relaxpetsc.cli.main",
        "from relaxpetsc import cli",
        "from relaxpetsc.cli import main",
        "from .. import cli",
    ],
)
def test_every_spelling_of_an_import_is_seen(line):
    assert list(imported(line, ("basis", "grid"))) == ["cli"]


def test_imports_point_only_upward():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for target in set(imported(path.read_text(), parts)) - {parts[0]}:
            assert level(target) < level(parts[0]), f"{path} imports {target}"


def test_the_public_names():
    released = {"Problem", "Solution", "Model", "Prediction", "InputError", "RunError", "RelaxWarning"}
    released |= {"solve", "train", "compare", "mode_study", "load_model", "save_model", "__version__"}
    assert released <= set(rp.__all__) and all(getattr(rp, name) for name in rp.__all__)


def test_no_module_uses_anothers_underscored_names():
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        used = {node.attr for node in attributes} - own - {"_getvalue"}  # numba's, for its extensions
        used |= {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
        assert not [name for name in used if name.startswith("_") and not name.endswith("__")], path


def test_no_generic_code_tests_the_name_of_a_scheme_or_a_model():
    for path in (path for path in PACKAGE.rglob("*.py") if path.parent.name != "paper"):
        for test in (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Compare)):
            texts = {node.value for node in ast.walk(test) if isinstance(node, ast.Constant)}
            assert not texts & {*SCHEMES, *MODELS}, f"{path}, line {test.lineno}"


def test_results_runs_nothing():
    for path in (PACKAGE / "results").glob("*.py"):
        called = {
            ast.unparse(node.func)
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.Call)
        }
        assert not called & {"Run", "solve_plan", "plan", "Team"}, path
