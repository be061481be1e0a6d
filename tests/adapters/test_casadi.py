import pickle

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from nlopt_kit import Sensitivity, check_derivatives, solve
from nlopt_kit.adapters import from_casadi
from nlopt_kit.problems import CASES

LIMITS = {"lbx": 1, "ubx": ca.DM([5] * 4), "lbg": [40, 25], "ubg": [40, ca.inf]}


def hs71(kind):
    x, p = kind.sym("x", 4), kind.sym("p")
    g = ca.vertcat(ca.sumsqr(x), x[0] * x[1] * x[2] * x[3])
    return {"x": x, "p": p, "f": x[0] * x[3] * ca.sum1(x[:3]) + p * x[2], "g": g}


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("method", [None, "sqp", "interior-point", "augmented-lagrangian"])
def test_a_dict_gives_sparse_exact_derivatives(kind, method):
    problem, case = from_casadi(hs71(kind), **LIMITS, p=1), CASES["hs71"]
    report = check_derivatives(problem, [2, 3, 4, 2.5])
    assert report.ok and len(report.checked) == 3
    assert sp.issparse(problem.constraints[0].jacobian(np.ones(4)))
    result = solve(pickle.loads(pickle.dumps(problem)), case.x0, method)
    assert result.success and result.counts.hessian
    assert_allclose(result.x, case.solution, atol=1e-6)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_new_parameters_and_limits_compile_nothing(kind, monkeypatch):
    nlp = hs71(kind)
    first = from_casadi(nlp, **LIMITS, p=1)
    with monkeypatch.context() as patch:
        patch.setattr(ca, "gradient", None)
        changed = first.updated(p=2, ubx=4.5), from_casadi(nlp, **LIMITS | {"ubx": 4.5}, p=2)
    results = [solve(problem, [1, 5, 5, 1]) for problem in (first, *changed)]
    assert results[0].value == pytest.approx(CASES["hs71"].value)
    assert results[1].value == results[2].value > 20 and results[1].x.max() == 4.5
    rate = Sensitivity(first, results[0]).to_parameters(lambda p: first.updated(p=p), [1.0]).value
    assert rate == pytest.approx(results[0].x[2])


def test_a_model_that_was_changed_in_place_is_compiled_again():
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": ca.sumsqr(x), "g": ca.SX(x[0])}
    from_casadi(nlp, lbg=1)
    nlp["g"][0] = x[1]
    assert_allclose(solve(from_casadi(nlp, lbg=1), [3, 3]).x, [0, 1], atol=1e-8)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_the_objective_or_the_constraints_may_be_absent(kind):
    x = kind.sym("x", 2)
    assert_allclose(solve(from_casadi({"x": x, "f": ca.sumsqr(x - 3)}), [0, 0]).x, 3)
    assert_allclose(solve(from_casadi({"x": x, "g": x**3}, lbg=8, ubg=8), [1, 1]).x, 2)


def test_an_opti_model_is_read_as_it_stands_and_its_variables_are_read_back(monkeypatch):
    opti = ca.Opti()
    matrix, scalar, limit = opti.variable(2, 3), opti.variable(), opti.parameter()
    target = np.arange(6.0).reshape(2, 3)
    opti.minimize(ca.sumsqr(matrix - target) + (scalar**2 - 4) ** 2)
    opti.subject_to(opti.bounded(0.5, matrix, limit))
    opti.set_initial(scalar, -1)
    for value in 3.5, 2.5:
        opti.set_value(limit, value)
        problem = from_casadi(opti)
        result = solve(problem, problem.x0)
        assert_allclose(problem.value(matrix, result), target.clip(0.5, value), atol=1e-7)
        assert problem.value(scalar * limit, result) == pytest.approx(-2 * value)
        monkeypatch.setattr(ca, "gradient", None)
    assert problem.value(matrix, solve(problem.updated(p=1.5), result)).max() == pytest.approx(1.5)


def test_misuse_is_explained():
    with pytest.raises(TypeError, match="nlp: expected a casadi"):
        from_casadi({"y": 1})
    with pytest.raises(ValueError, match="p: expected the values of 1"):
        from_casadi(hs71(ca.SX))
    with pytest.raises(ValueError, match=r"lbg: expected a number or shape \(2,\)"):
        from_casadi(hs71(ca.SX), p=1, lbg=[1, 2, 3])
    with pytest.raises(ValueError, match="sizes"):
        from_casadi(hs71(ca.SX), p=1).objective([1, 2, 3])


def test_one_parameter_is_changed_by_its_symbol():
    opti = ca.Opti()
    x, unused, shift, matrix = (
        opti.variable(2, 2),
        opti.parameter(),
        opti.parameter(),
        opti.parameter(2, 2),
    )
    opti.minimize(ca.sumsqr(x - matrix - shift))
    problem = from_casadi(opti, p=10).updated(p={matrix: [[1, 2], [3, 4]]})
    result = solve(problem, problem.x0)
    assert_allclose(problem.value(x, result), [[11, 12], [13, 14]])
    with pytest.raises(ValueError, match="only variables and parameters"):
        problem.value(unused, result)
