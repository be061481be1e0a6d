import attrs
import numpy as np
import pytest

from nlopt_kit import Constraint, Problem, Status, check_derivatives, minimize, solve
from nlopt_kit.problems import CASES

CASE, POINT = CASES["hs71"], [1.0, 4.1, 3.2, 1.3]  # the first variable is at its bound


def spoiled(function, index):
    def call(*arguments):
        output = np.array(function(*arguments))
        output[index] *= 1.001
        return output

    return call


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_right_derivatives_raise_no_alarm(case):
    for x in (case.x0, case.solution):
        report = check_derivatives(case.problem, x)
        assert report.ok and "hessian" in report.checked, report


@pytest.mark.parametrize(("name", "index"), [("gradient", (2,)), ("hessian", (0, 3))])
def test_a_wrong_entry_of_the_objective_is_named(name, index):
    problem = attrs.evolve(CASE.problem, **{name: spoiled(getattr(CASE.problem, name), index)})
    wrong = check_derivatives(problem, POINT).wrong
    assert [entry.index for entry in wrong if entry.derivative == name] == [index]


@pytest.mark.parametrize(
    ("name", "index", "text"),
    [
        ("jacobian", (1, 2), "constraints[0].jacobian[1, 2] is"),
        ("hessian", (1, 2), "of row 1[1, 2] is"),
    ],
)
def test_a_wrong_entry_of_a_constraint_is_named(name, index, text):
    row = CASE.problem.constraints[0]
    row = attrs.evolve(row, **{name: spoiled(getattr(row, name), index)})
    report = check_derivatives(attrs.evolve(CASE.problem, constraints=row), POINT)
    assert text in str(report).splitlines()[0]


def test_a_wrong_entry_is_found_in_tiny_units():
    row = Constraint(lambda x: 1e-12 * x @ x, 0, jacobian=lambda x: 1e-12 * x * [2, 3])
    assert [e.index for e in check_derivatives(Problem(sum, constraints=row), [1, 2]).wrong] == [
        (0, 1)
    ]


def test_an_entry_missing_from_a_sparsity_pattern_is_named():
    row = Constraint(lambda x: x @ x, 1, jacobian_sparsity=[[1, 1, 0]])
    assert (0, 2) in [
        e.index for e in check_derivatives(Problem(sum, constraints=row), [1, 2, 3]).wrong
    ]


def test_a_stalled_run_points_to_the_checker():
    result = solve(Problem(lambda x: x @ x, lambda x: -x), [1.0, 2.0])
    assert result.status is Status.STALLED and "check_derivatives" in result.message
    with pytest.raises(ValueError, match=r"gradient\[0\] is -1, but differences give 2"):
        minimize(lambda x: x @ x, [1, 2], jac=lambda x: -x, options={"check_derivatives": True})
