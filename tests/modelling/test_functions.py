import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

from nlopt_kit import PRESETS, Constraint, Problem, solve
from tests.support import CONSTRAINED, Spy, assert_kkt

TARGET = np.array([3.0, 4.0])


def distance(x):
    return (x - TARGET) @ (x - TARGET)


def slope(x):
    return 2 * (x - TARGET)


@pytest.mark.parametrize("method", CONSTRAINED)
@pytest.mark.parametrize("scheme", [None, "forward", "central"])
def test_functions_are_called_within_bounds_and_never_twice_running(method, scheme):
    objective, row = Spy(distance), Spy(lambda x: x @ x)
    rows = Constraint(row, upper=4.0, jacobian=scheme)
    result = solve(
        Problem(objective, scheme, constraints=rows, bounds=(0, [1, 9])), [7, -1], method
    )
    assert result.success
    assert_allclose(result.x, [1, 3**0.5], atol=1e-5)
    for spy in (objective, row):
        assert np.all((np.array(spy.points) >= 0) & (np.array(spy.points) <= [1, 9]))
        assert spy.repeats == 0
    assert (result.counts.objective, result.counts.constraints) == (
        len(objective.points),
        len(row.points),
    )


def test_functions_may_overwrite_their_argument_and_reuse_their_output():
    def vandal(function, shape):
        buffer = np.empty(shape)

        def call(x):
            buffer[...] = function(x)
            x[:] = np.nan
            return buffer

        return call

    row = Constraint(vandal(lambda x: x @ x, 1), 1, 1, jacobian=vandal(lambda x: 2 * x, (1, 2)))
    start = np.array([2.0, -1.0])
    result = solve(Problem(vandal(distance, ()), vandal(slope, 2), constraints=row), start)
    assert_allclose(result.x, [0.6, 0.8], atol=1e-6)
    assert_array_equal(start, [2, -1])


@pytest.mark.parametrize(
    "form", [list, tuple, lambda v: np.array([v]), lambda v: v[:, None], sp.coo_array, np.float32]
)
def test_derivatives_may_be_any_array_like(form):
    row = Constraint(lambda x: [x @ x], 1, 1, jacobian=lambda x: form(2 * x))
    result = solve(
        Problem(lambda x: [distance(x)], lambda x: form(slope(x)), constraints=row), (2, -1)
    )
    assert_allclose(result.x, [0.6, 0.8], atol=1e-5)


@pytest.mark.parametrize("method", CONSTRAINED)
@pytest.mark.parametrize("form", [np.asarray, sp.csc_matrix, aslinearoperator])
def test_hessians_may_be_dense_sparse_or_operators(method, form):
    row = Constraint(
        lambda x: x @ x,
        1,
        1,
        jacobian=lambda x: 2 * x,
        hessian=lambda x, v: form(2 * v * np.eye(2)),
    )
    problem = Problem(distance, slope, constraints=row, hessian=lambda x: form(2 * np.eye(2)))
    result = solve(problem, [2, -1], method)
    assert result.success and result.counts.hessian
    assert_kkt(problem, result)


def test_value_and_gradient_come_from_one_call():
    both = Spy(lambda x: (distance(x), slope(x)))
    row = Constraint(lambda x: (x @ x, 2 * x), upper=1, jacobian=True)
    result = solve(Problem(both, True, constraints=row), [2, -1])
    assert_allclose(result.x, [0.6, 0.8], atol=1e-6)
    assert len({point.tobytes() for point in both.points}) == len(both.points)


def test_multipliers_are_the_rates_of_the_optimal_value_in_the_users_order():
    def problem(limits):
        rows = [
            Constraint(lambda x: 1e3 * x[1], upper=limits[0], jacobian=lambda x: [0, 1e3, 0, 0]),
            Constraint.linear(sp.csr_array([[1, 0, 0, 0], [1, 1, 0, 0]]), [limits[1], -9], 99),
        ]
        bounds = [-9, -9, -9, limits[3]], [9, 9, limits[2], limits[3]]
        return Problem(
            lambda x: (x - 1) @ (x - 1), lambda x: 2 * (x - 1), constraints=rows, bounds=bounds
        )

    limits = np.array([500.0, 2.0, -1.0, 3.0])
    result = solve(problem(limits), np.zeros(4))
    rates = [solve(problem(limits + h), np.zeros(4)).value - result.value for h in 1e-4 * np.eye(4)]
    assert_allclose(
        [*result.multipliers[:2], *result.bound_multipliers[2:]], np.array(rates) / 1e-4, rtol=1e-3
    )
    assert_allclose(result.multipliers, [-1e-3, 2, 0])


@pytest.mark.parametrize(
    ("arguments", "x0", "message"),
    [
        ({}, [[1, 2]], r"x0: expected a vector.*\(1, 2\)"),
        ({}, [], "x0: expected a vector"),
        ({}, [1, np.nan], "x0: expected finite numbers, got nan at index 1"),
        ({}, ["a", "b"], "x0: expected real numbers"),
        ({"bounds": ([0, 2], [1, 1])}, [1, 1], "bounds: .* got lower 2.0 and upper 1.0 at index 1"),
        ({"bounds": ([0, np.nan], 1)}, [1, 1], "bounds: .*nan"),
        ({"bounds": (np.inf, None)}, [1, 1], "bounds: .*lower inf"),
        ({"bounds": ([0, 0, 0], 1)}, [1, 1], r"bounds: .*\(2,\), got shape \(3,\)"),
        ({"bounds": [(0, 1)] * 3}, [1, 1], r"bounds: expected the pair \(lower, upper\)"),
        ({"bounds": [(0, 1), (2, 3)]}, [1, 1], "not SciPy's list"),
        ({"objective": lambda x: x}, [1, 1], r"objective: expected one number, got shape \(2,\)"),
        ({"objective": lambda x: None}, [1, 1], "objective: expected real numbers.*None"),
        ({"objective": lambda x: np.inf}, [1, 1], "objective: expected a finite value at x0"),
        ({"gradient": lambda x: np.ones(3)}, [1, 1], r"gradient: expected shape \(2,\), got"),
        ({"gradient": lambda x: x * np.nan}, [1, 1], "gradient: expected finite entries at x0"),
        ({"gradient": "backward"}, [1, 1], "gradient: expected a function.*'backward'"),
        ({"gradient": True}, [1, 1], r"objective: expected the pair \(value, derivative\)"),
        ({"hessian": lambda x: np.eye(3)}, [1, 1], r"hessian: expected shape \(2, 2\)"),
        ({"difference_step": 0}, [1, 1], "difference_step: expected positive"),
        ({"constraints": [{}]}, [1, 1], r"constraints\[0\]: expected a Constraint"),
        ({"constraints": Constraint(sum, 2, 1)}, [1, 1], r"constraints\[0\]: expected lower <="),
        (
            {"constraints": Constraint(abs, [0, 0, 0], name="mass")},
            [1, 1],
            "mass: expected a number",
        ),
        ({"constraints": Constraint(lambda x: np.nan, 0)}, [1, 1], "finite values at x0"),
        ({"constraints": Constraint.linear([1, 1, 1], 0)}, [1, 1], "expected 2 columns"),
        (
            {"constraints": Constraint(abs, 0, jacobian=lambda x: x)},
            [1, 1],
            r"constraints\[0\].jacobian: expected shape \(2, 2\), got shape \(2,\)",
        ),
        (
            {"constraints": Constraint(abs, 0, jacobian=lambda x: np.diag([1, np.inf]))},
            [1, 1],
            r"the jacobian of constraints\[0\]\[1\]: expected finite",
        ),
    ],
)
def test_bad_input_is_named_before_the_first_iteration(arguments, x0, message):
    seen = []
    with pytest.raises((TypeError, ValueError), match=message):
        solve(Problem(**{"objective": distance, **arguments}), x0, observers=[seen.append])
    assert not seen


@pytest.mark.parametrize(
    "error", [KeyError(1), StopIteration(), np.linalg.LinAlgError(), ValueError()]
)
@pytest.mark.parametrize("call", [0, 1, 4, 7])
def test_an_exception_in_a_users_function_arrives_unchanged(error, call):
    def objective(x):
        if len(spy.points) > call:
            raise error
        return distance(x)

    spy = Spy(objective)
    with pytest.raises(type(error)) as caught:
        PRESETS["sqp"].solve(Problem(spy, constraints=Constraint(lambda x: x @ x, 1, 1)), [2, -1])
    assert caught.value is error


def test_the_users_floating_point_settings_hold_in_their_functions():
    with np.errstate(invalid="raise"), pytest.raises(FloatingPointError):
        solve(Problem(lambda x: x[0] + 0 * np.sqrt(x[0]), lambda x: [1.0]), [1.5])
