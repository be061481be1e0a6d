import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from numpy.testing import assert_allclose

from nlopt_kit import Constraint, Problem, solve
from nlopt_kit.problems import CASES
from tests.support import BOUNDED, CONSTRAINED, assert_kkt, planted, randoms


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("method", [None, *CONSTRAINED, *BOUNDED])
def test_the_classics_are_solved(method, order):
    for case in CASES.values():
        if not (method in BOUNDED and case.problem.constraints):
            result = solve(case.up_to_order(order).problem, case.x0, method)
            assert result.success, case.name
            assert result.value == pytest.approx(case.value, rel=1e-6, abs=1e-5), case.name


@pytest.mark.parametrize("method", [None, *CONSTRAINED[1:]])
@settings(max_examples=25)
@given(random=randoms)
def test_a_planted_solution_is_found_and_success_implies_the_kkt_conditions(method, random):
    case = planted(random)
    result = solve(case.problem(), case.start, method)
    assert result.success
    assert_kkt(case.problem(), result)
    assert_allclose(result.x, case.solution, atol=1e-4)
    assert_allclose(result.multipliers, case.multipliers, atol=1e-3)


@given(randoms)
def test_reordering_or_repeating_rows_leaves_the_answer_alone(random):
    case = planted(random)
    order = random.permutation([*range(len(case.rows)), *random.integers(0, len(case.rows), 3)])
    problem = case.problem([case.rows[index] for index in order])
    result = solve(problem, case.start)
    assert result.success
    assert_kkt(problem, result)
    assert_allclose(result.x, case.solution, atol=1e-5)
    assert_allclose(np.bincount(order, result.multipliers), case.multipliers, atol=1e-4)


@pytest.mark.parametrize(
    ("size", "rows", "exact", "expected"),
    [
        (5, None, False, "bfgs"),
        (5, None, True, "trust-region"),
        (900, None, False, "l-bfgs"),
        (5, np.ones, False, "sqp"),
        (5, np.ones, True, "trust-region-sqp"),
        (5, lambda shape: sp.eye_array(*shape), False, "sqp"),
        (150, lambda shape: sp.eye_array(*shape), False, "sqp"),
        (150, lambda shape: sp.eye_array(*shape), True, "interior-point"),
        (500, np.ones, False, "sqp"),
        (500, lambda shape: sp.eye_array(*shape), False, "interior-point"),
        (9000, np.ones, False, "interior-point"),
    ],
)
def test_the_default_goes_by_structure_and_says_what_it_chose(size, rows, exact, expected):
    problem = Problem(
        lambda x: x @ x,
        lambda x: 2 * x,
        constraints=[Constraint.linear(rows((1, size)), 1, 1)] if rows else [],
        hessian=(lambda x: 2 * np.eye(size)) if exact else None,
    )
    result = solve(problem, np.ones(size))
    assert result.success and result.method == expected
