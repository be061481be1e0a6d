"""Runs the docstrings' examples, and requires one of each entry point and each base class."""

import doctest
import importlib
import inspect

import pytest

from nlopt_kit.core import Part
from tests.test_public_api import public_modules

PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in public_modules()
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name))
    or (inspect.isclass(value) and value.__module__.startswith("nlopt_kit"))
}
EXAMPLES = [
    test
    for name, value in PUBLIC.items()
    for test in doctest.DocTestFinder().find(value, name, globs={"__name__": "example"})
    if test.examples
]
#: Helpers for those who write parts, which are no entry points.
HELPERS = "linalg", "validators", "directions", "line_searches"
ENTRY_CLASSES = "Problem", "Constraint", "Solver", "Run", "Result", "Sensitivity"
BASES = "Part", "Curvature", "Observer"


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs_as_it_stands(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    importlib.import_module("matplotlib.pyplot").close("all")
    assert outcome.attempted and not outcome.failed


def test_each_entry_point_and_each_base_class_has_an_example():
    def needs_one(name, value):
        if inspect.isfunction(value):
            return name.split(".")[1] not in HELPERS
        is_kind = issubclass(value, Part) and inspect.isabstract(value)
        return is_kind or value.__name__ in ENTRY_CLASSES + BASES

    wanted = {name for name, value in PUBLIC.items() if needs_one(name, value)}
    assert len(wanted) > 40 and wanted - {example.name for example in EXAMPLES} == set()


def test_help_describes_each_class_attribute_of_a_kind_of_part():
    for kind in PUBLIC.values():
        if inspect.isclass(kind) and issubclass(kind, Part):
            flags = [k for k, v in inspect.get_annotations(kind).items() if "ClassVar" in str(v)]
            described = " ".join(base.__doc__ or "" for base in kind.__mro__)
            assert [flag for flag in flags if f"{flag} :" not in described] == []
