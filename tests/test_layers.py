"""The package's shape: imports point one way, and the public names stay."""

import ast
from pathlib import Path

import relaxpetsc as rp

PACKAGE = Path(rp.__file__).parent
LAYERS = [
    {"arrays", "bindings", "errors", "version"},
    {"problem"},
    {"basis"},
    {"schemes"},
    {"stepping"},
    {"reference"},
    {"accuracy"},
    {"reduction"},
    {"results"},
    {"api", "paper"},
    {"cli"},
    {"__init__", "__main__"},
]


def level(name):
    return next(index for index, layer in enumerate(LAYERS) if name in layer)


def test_imports_point_only_upward():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = node.module.split(".")[0]
                assert level(target) < level(parts[0]), f"{path} imports {target}"


def test_the_public_names():
    released = {"Problem", "Solution", "Model", "Prediction", "InputError", "RunError", "RelaxWarning"}
    released |= {"solve", "train", "compare", "mode_study", "load_model", "save_model", "__version__"}
    assert released <= set(rp.__all__) and all(getattr(rp, name) for name in rp.__all__)
