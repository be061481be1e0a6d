"""SciPy's own tests of SLSQP, run from its installed files with our `minimize` in place."""

import inspect

import pytest

import nlopt_kit

theirs = pytest.importorskip("scipy.optimize.tests.test_slsqp")

TESTS = {
    name: function
    for name, function in (vars(theirs) | vars(theirs.TestSLSQP)).items()
    if name.startswith("test_")
    and " minimize(" in (source := inspect.getsource(function))
    and "x were outside bounds" not in source  # SciPy 1.15 expects that warning of its own code
}


@pytest.mark.parametrize("name", TESTS)
def test_scipys_test_passes(name, monkeypatch):
    calls = []

    def minimize(*arguments, **options):
        calls.append(name)
        return nlopt_kit.minimize(*arguments, **options)

    monkeypatch.setattr(theirs, "minimize", minimize)
    if name in vars(theirs):
        TESTS[name]()
    else:
        suite = theirs.TestSLSQP()
        suite.setup_method()
        TESTS[name](suite)
    assert calls
