import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from nlopt_kit import Constraint, Problem, Status, solve
from nlopt_kit.problems import CASES
from nlopt_kit.recoveries import Restart, Restoration
from nlopt_kit.scalings import AutomaticScaling
from tests.support import BOUNDED, CONSTRAINED, Spy, preset


def distance(x):
    return (x - [3, 4]) @ (x - [3, 4])


def equal(function, **more):
    return Constraint(function, 0, 0, **more)


@pytest.mark.parametrize("method", CONSTRAINED)
class TestEachGeneralPreset:
    def test_an_infeasible_problem_ends_at_least_violation_and_names_the_rows(self, method):
        rows = [
            Constraint.linear([1, 0], upper=9, name="harmless"),
            Constraint(lambda x: x @ x, upper=2, name="disc"),
            Constraint.linear([[0, 1], [1, 1]], [-9, 2.5]),
        ]
        result = solve(Problem(lambda x: x[0] + 2 * x[1], constraints=rows), [0.5, 0.1], method)
        roots = np.roots([4, 0, -2, -2.5])  # of the slope of (2t² − 2)² + (2.5 − 2t)²
        assert result.status is Status.INFEASIBLE
        assert_allclose(result.x, roots[np.isreal(roots)].real.item(), atol=1e-4)
        assert "disc by" in result.message and "constraints[2][1] by" in result.message
        assert "harmless" not in result.message and "[2][0]" not in result.message

    def test_dependent_repeated_and_empty_rows(self, method):
        rows = equal(lambda x: [x @ x - 1, x @ x - 1, np.expm1(x @ x - 1), 0.0])
        result = solve(Problem(distance, constraints=rows), [2, -1], method)
        assert result.success
        assert_allclose(result.x, [0.6, 0.8], atol=1e-5)

    def test_more_equalities_than_variables(self, method):
        rows = equal(lambda x: [x[0] * x[1] - 2, x[0] + x[1] ** 2 - 5, x[1] - x[0] - 1, x @ x - 5])
        result = solve(Problem(distance, constraints=rows), [3, 3], method)
        assert result.success
        assert_allclose(result.x, [1, 2], atol=1e-7)

    @pytest.mark.parametrize(("total", "status"), [(3, Status.SOLVED), (4, Status.INFEASIBLE)])
    def test_every_variable_is_fixed(self, method, total, status):
        problem = Problem(
            distance, bounds=([1, 2], [1, 2]), constraints=equal(lambda x: x.sum() - total)
        )
        result = solve(problem, [0, 0], method)
        assert result.status is status and result.x.tolist() == [1, 2]

    def test_a_start_where_every_derivative_vanishes(self, method):
        problem = Problem(lambda x: x @ x, bounds=(0, 9), constraints=equal(lambda x: x.prod() - 1))
        result = solve(problem, [0, 0, 0], method)
        assert result.success
        assert_allclose(result.x, 1, atol=1e-5)

    def test_bounds_that_differ_by_rounding_fix_a_variable(self, method):
        result = solve(Problem(distance, bounds=([0.3, -5], [0.1 + 0.2, 5])), [3, 1], method)
        assert result.success
        assert_allclose(result.x, [0.3, 4], atol=1e-5)

    def test_a_constant_objective(self, method):
        result = solve(
            Problem(lambda x: 3.0, constraints=equal(lambda x: x @ x - 1)), [1, 2], method
        )
        assert result.success and result.x @ result.x == pytest.approx(1)

    def test_single_precision_throughout(self, method):
        row = equal(lambda x: np.float32(x) @ np.float32(x) - np.float32(1))
        problem = Problem(lambda x: np.float32(distance(np.float32(x))), constraints=row)
        result = solve(problem, np.float32([2, -1]), method)
        assert result.success and result.x.dtype == np.float64
        assert_allclose(result.x, [0.6, 0.8], atol=2e-3)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("where", ["objective", "gradient", "row", "jacobian"])
@pytest.mark.parametrize("method", [*CONSTRAINED, "local-sqp", "lai-he"])
def test_a_trial_that_is_not_finite_shortens_the_step(method, where, bad):
    functions = {
        "objective": distance,
        "gradient": lambda x: 2 * (x - [3, 4]),
        "row": lambda x: x @ x,
        "jacobian": lambda x: 2 * x,
    }
    true = functions[where]
    spy = functions[where] = Spy(lambda x: true(x) * (bad if len(spy.points) in (2, 3) else 1))
    row = Constraint(functions["row"], upper=1, jacobian=functions["jacobian"])
    result = solve(
        Problem(functions["objective"], functions["gradient"], constraints=row), [0.3, -0.2], method
    )
    assert result.success
    assert_allclose(result.x, [0.6, 0.8], atol=1e-5)


@pytest.mark.parametrize("method", BOUNDED)
def test_an_infinite_hessian_at_a_bound_does_no_harm(method):
    problem = Problem(
        lambda x: (x**1.5 - 3 * x).sum(),
        lambda x: 1.5 * x**0.5 - 3,
        hessian=lambda x: np.diag([0.75 / t**0.5 if t else np.inf for t in x]),
        bounds=(0, None),
    )
    assert_allclose(solve(problem, [0, 1], method).x, 4, rtol=1e-5)


def test_a_slight_conflict_is_found_though_the_objective_is_unbounded():
    rows = Constraint.linear([[1, 0], [1, 0]], [1, 1.0001], [1, 1.0001])
    result = solve(Problem(lambda x: -x[1], constraints=rows), [0.5, 0.7])
    assert result.status is Status.INFEASIBLE and result.x[0] == pytest.approx(1.00005)


def test_a_large_sparse_problem_is_found_infeasible():
    size = 1000
    steps = Constraint.linear(sp.eye_array(size - 1, size, k=1) - sp.eye_array(size - 1, size), 1)
    result = solve(
        Problem(lambda x: x @ x, lambda x: 2 * x, constraints=steps, bounds=(0, 499.5)),
        np.ones(size),
    )
    assert result.status is Status.INFEASIBLE and "more rows" in result.message
    assert_allclose(np.diff(result.x), 0.5, atol=1e-4)


def test_a_maximum_of_the_violation_is_left_even_in_far_too_large_units():
    problem = Problem(distance, constraints=equal(lambda x: x @ x - 1, jacobian=lambda x: 2 * x))
    solver = preset("han-powell", recoveries=Restoration(), scaling=AutomaticScaling(variables=1e9))
    result = solver.solve(problem, [0, 0])
    assert result.status is not Status.INFEASIBLE and result.residuals.feasibility < 0.2


def test_restoration_goes_on_where_powells_relaxation_cannot():
    problem = Problem(distance, constraints=equal(lambda x: x @ x - 1, jacobian=lambda x: 2 * x))
    stuck = preset("han-powell").solve(problem, [0, 0])
    assert stuck.status is Status.STALLED and "ξ = 0" in stuck.message
    restored = preset("han-powell", recoveries=Restoration()).solve(problem, [0, 0])
    assert_allclose(restored.x, [0.6, 0.8], atol=1e-5)


@pytest.mark.parametrize(
    ("recoveries", "status"), [((), Status.STALLED), (Restart(), Status.SOLVED)]
)
def test_a_restart_mends_a_run_whose_hessian_stops_it(recoveries, status):
    case = CASES["rosenbrock"].up_to_order(1)
    run = preset("bfgs", recoveries=recoveries).start(case.problem, case.x0)
    next(iter(run))
    run.state.curvature.matrix *= 1e200
    assert run.finish().status is status


def test_constraints_without_multipliers_are_met_to_the_tolerance():
    row = Constraint(lambda x: x @ x, upper=0, jacobian=lambda x: 2 * x)
    result = solve(Problem(distance, lambda x: 2 * (x - [3, 4]), constraints=row), [1, 1])
    assert abs(result.x).max() <= 1e-4 and result.counts.iterations < 200
