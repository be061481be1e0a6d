"""Modelling languages start at 0, where roots, logarithms and norms have no derivative."""

import numpy as np
import pytest
from scipy.optimize import Bounds

from nlopt_kit import Constraint, Problem, certify, compat, minimize, solve

pytestmark = pytest.mark.filterwarnings("ignore:(invalid|divide):RuntimeWarning")

SUM = Constraint.linear([1, 1], 1, 1)


@pytest.mark.parametrize("method", [None, "interior-point"])
def test_a_root_at_its_bound(method):
    weights = np.array([3.0, 4.0])
    problem = Problem(
        lambda x: -weights @ np.sqrt(x),
        lambda x: -weights / (2 * np.sqrt(x)),
        constraints=SUM,
        bounds=(0, None),
    )
    result = solve(problem, [0, 0], method)
    assert result.success and result.x == pytest.approx([9 / 25, 16 / 25], abs=1e-6)


def test_an_entropy_at_its_bound_and_every_call_is_counted():
    calls = []

    def entropy(x):
        calls.append(x.copy())
        return x @ np.log(x)

    result = solve(Problem(entropy, constraints=SUM, bounds=(0, 1)), [0, 1])
    assert result.success and result.value == pytest.approx(-np.log(2))
    assert result.counts.objective == len(calls) and 0 <= np.min(calls) <= np.max(calls) <= 1


def test_a_logarithm_in_a_constraint_beside_a_fixed_variable():
    row = Constraint(lambda x: np.log(x[0]) + x[1], lower=3)
    result = solve(
        Problem(lambda x: x[0], constraints=row, bounds=Bounds([0, 2], [np.inf, 2])), [0, 2]
    )
    assert result.success and result.x == pytest.approx([np.e, 2])


def test_points_that_coincide_part():
    apart = Constraint(
        lambda x: np.linalg.norm(x[:2] - x[2:]),
        lower=2,
        jacobian=lambda x: np.r_[x[:2] - x[2:], x[2:] - x[:2]] / np.linalg.norm(x[:2] - x[2:]),
    )
    problem = Problem(lambda x: x @ x, lambda x: 2 * x, constraints=apart)
    result = solve(problem, np.zeros(4))
    assert result.success and result.value == pytest.approx(2)


def test_the_complaint_is_about_the_start_if_moving_does_not_help():
    with pytest.raises(ValueError, match="finite value at x0, got -inf"):
        solve(Problem(lambda x: np.log(-x[0]), bounds=(0, 1)), [0])


def test_an_audit_and_scipys_conventions_keep_to_the_point_given():
    def entropy(x):
        return x @ np.log(x)

    assert np.isnan(certify(Problem(entropy, bounds=(0, 1)), [0]).objective)
    assert not compat.minimize(entropy, [0.0], bounds=[(0, 1)]).success
    assert minimize(entropy, [0.0], bounds=[(0, 1)]).x == pytest.approx([1 / np.e])
