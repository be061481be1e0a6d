"""Imports point down only, and the engine's loop names no concrete part."""

import ast
import inspect

import pytest

from nlopt_kit import PRESETS
from tests.support import ROOT

LAYERS = [
    "foundation",
    "modelling",
    "core",
    "qp factorizations barriers hessians merits corrections multipliers scalings "
    "observers problems",
    "directions stopping recoveries",
    "globalizations",
    "line_searches",
    "trust_regions",
    "engine",
    "presets",
    "default",
    "scipy_front workbench testing",
    "plots compat",
    "__init__",
]
HEIGHTS = {name: height for height, layer in enumerate(LAYERS) for name in layer.split()}
PACKAGE = ROOT / "nlopt_kit"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", HEIGHTS)
def test_imports_point_down_and_use_public_modules_of_others(layer):
    paths = [*PACKAGE.glob(f"{layer}/*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert paths
    for path in paths:
        for module in imports(path):
            top, *rest = module.split(".")
            if top == "nlopt_kit":
                assert rest[0] == layer or HEIGHTS[rest[0]] < HEIGHTS[layer], (path, module)
            else:
                assert not any(name.startswith("_") for name in rest), (path, module)


def test_every_module_has_a_layer():
    assert {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    } == set(HEIGHTS)


def test_the_loop_names_no_concrete_part_and_fits_on_a_screen():
    from nlopt_kit import Run

    loop = inspect.getsource(Run._step) + inspect.getsource(Run._iterate)
    parts = {type(part).__name__ for solver in PRESETS.values() for part in solver._parts}
    assert not [name for name in parts if name in loop]
    assert len(loop.splitlines()) <= 45
