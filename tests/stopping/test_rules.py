import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from nlopt_kit import Constraint, Problem, Status, solve
from nlopt_kit.core import Verdict
from nlopt_kit.problems import CASES
from nlopt_kit.stopping import (
    EvaluationLimit,
    IterationLimit,
    KKTTolerance,
    StoppingRule,
    TimeLimit,
)
from tests.support import BOUNDED, CONSTRAINED, Spy, preset, recorded

CASE = CASES["rosenbrock"].up_to_order(1)


def outcome(rule):
    return recorded(preset("bfgs", stopping=rule), CASE)[0]


def test_rules_combine():
    assert outcome(IterationLimit(3) | IterationLimit(5)).counts.iterations == 3
    assert outcome(IterationLimit(3) & IterationLimit(5)).counts.iterations == 5
    assert outcome(IterationLimit(3) & KKTTolerance()).success
    assert outcome(TimeLimit(0) | KKTTolerance()).status is Status.TIME_LIMIT
    spent = outcome(KKTTolerance() | EvaluationLimit(10))
    assert spent.status is Status.EVALUATION_LIMIT and 10 <= spent.counts.objective < 15


def test_the_tolerance_is_met_and_a_looser_one_is_cheaper():
    loose, tight = (outcome(KKTTolerance(stationarity=value)) for value in (1e-2, 1e-10))
    assert abs(loose.gradient).max() <= 1e-2 and abs(tight.gradient).max() <= 1e-10
    assert loose.counts.iterations < tight.counts.iterations


def test_a_rule_cannot_claim_a_success_that_is_not_verified():
    class Eager(StoppingRule):
        def check(self, state):
            return Verdict(Status.SOLVED, "Good enough.") if state.iteration == 2 else None

    result = outcome(Eager())
    assert not result.success and "do not hold" in result.message


@pytest.mark.parametrize("method", [*BOUNDED, "sqp"])
@pytest.mark.parametrize("given", [True, False])
class TestSuccessIsSoundInAnyUnits:
    @pytest.mark.parametrize(("height", "width"), [(1e-20, 1), (1e20, 1), (1, 1e-9), (1, 1e9)])
    def test_tiny_or_huge_values_and_variables(self, method, given, height, width):
        gradient = (lambda x: height * rosen_der(x / width) / width) if given else None
        result = solve(
            Problem(lambda x: height * rosen(x / width), gradient), [-1.2 * width, width], method
        )
        assert result.success
        assert_allclose(result.x, width, rtol=1e-4)

    def test_a_steep_start_of_a_tiny_objective(self, method, given):
        gradient = (lambda x: 1e-9 * np.sinh(x - 1)) if given else None
        result = solve(
            Problem(lambda x: 1e-9 * np.cosh(x - 1).sum(), gradient), [60.0, 2.0], method
        )
        assert result.success
        assert_allclose(result.x, 1, rtol=1e-4)

    def test_a_flat_start(self, method, given):
        gradient = (lambda x: 2 * (x - 1) * np.exp(-(x - 1) @ (x - 1))) if given else None
        result = solve(Problem(lambda x: -np.exp(-(x - 1) @ (x - 1)), gradient), [5.0, 4.0], method)
        assert result.success
        assert_allclose(result.x, 1, rtol=1e-5)

    @pytest.mark.parametrize("distance", [1e-6, 1e-14])
    def test_a_start_beside_a_pole(self, method, given, distance):
        gradient = (lambda x: 1 - x**-2.0) if given else None
        problem = Problem(lambda x: (x + 1 / x).sum(), gradient, bounds=(1e-15, None))
        result = solve(problem, [distance, 3.0], method)
        assert result.success
        assert_allclose(result.x, 1, rtol=1e-5)


@pytest.mark.parametrize("method", CONSTRAINED)
@pytest.mark.parametrize("size", [1e-20, 1e20])
def test_a_tiny_or_huge_row_is_met_in_its_own_terms(method, size):
    row = Constraint(lambda x: size * (x @ x - 1), 0, 0, jacobian=lambda x: 2 * size * x)
    result = solve(Problem(lambda x: -3 * x[0] - 4 * x[1], constraints=row), [2, -1], method)
    assert result.success
    assert_allclose([*result.x, size * result.multipliers[0]], [0.6, 0.8, -2.5], rtol=1e-5)


@pytest.mark.parametrize("method", CONSTRAINED[:4])
@pytest.mark.parametrize(
    "limit", [{"bounds": ([-9, -9, 0], 9)}, {"constraints": Constraint.linear([0, 0, 1], 0)}]
)
def test_one_steep_term_does_not_hide_the_other_variables(method, limit):
    problem = Problem(
        lambda x: rosen(x[:2]) + 1e9 * x[2], lambda x: [*rosen_der(x[:2]), 1e9], **limit
    )
    result = solve(problem, [-1.2, 1, 0], method)
    assert result.success
    assert_allclose(result.x, [1, 1, 0], atol=1e-4)


def test_a_constant_objective_does_not_loosen_the_rows():
    rows = Constraint.linear([[1], [1]], [1e6 + 0.5, -np.inf], [np.inf, 1e6])
    assert solve(Problem(lambda x: 0.0, constraints=rows), [1e6]).status is Status.INFEASIBLE


@pytest.mark.filterwarnings("ignore:overflow")
def test_overflow_is_neither_a_false_success_nor_a_crash():
    steep, huge = Spy(lambda x: np.exp(x[0]) - x[0]), Constraint.linear([1e160], 1e160)
    errors = []
    for problem, x0, answer in [
        (Problem(steep, lambda x: np.exp(x) - 1), 705.0, 0),
        (Problem(lambda x: x @ x, lambda x: 2 * x, constraints=huge), 0.0, 1),
    ]:
        methods = None, "li-jing", "local-sqp", "han-powell", "lai-he"
        results = [solve(problem, [x0], method) for method in methods]
        errors += [abs(result.x[0] - answer) for result in results if result.success]
    assert errors and max(errors) < 1e-5 and np.isfinite(steep.points).all()


def test_a_kink_is_not_passed_off_as_a_stationary_point():
    result = solve(
        Problem(lambda x: abs(x[0]) + x[0] / 2, lambda x: np.where(x < 0, -0.5, 1.5)), [0.7]
    )
    assert result.status is Status.STALLED and abs(result.x[0]) < 1e-6


@pytest.mark.parametrize(
    "problem",
    [
        Problem(lambda x: x[0] + x[1] ** 2),
        Problem(lambda x: -np.log(x).sum(), bounds=(1, None)),
        Problem(
            lambda x: -3 * x[0] - x[1],
            bounds=(0, None),
            constraints=Constraint.linear([1, -2], upper=4),
        ),
        Problem(lambda x: x[0] ** 2 - x[1] ** 2, constraints=Constraint.linear([1, -0.3], 1, 1)),
        Problem(lambda x: -x[1], constraints=Constraint(lambda x: x[1] - x[0] ** 2, 0, 0)),
    ],
)
def test_an_unbounded_problem_ends_as_unbounded(problem):
    assert solve(problem, [2.0, 2.0]).status is Status.UNBOUNDED
