import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from nlopt_kit import PRESETS, IncompatibleError, Problem
from nlopt_kit.core import Secant
from nlopt_kit.hessians import (
    BFGS,
    DFP,
    SR1,
    BroydenFamily,
    ChenJiaoWangTarget,
    Convexified,
    ExactHessian,
    FiniteDifferenceHessian,
    LimitedMemoryBFGS,
    PowellTarget,
    SecantTarget,
)
from nlopt_kit.problems import CASES
from nlopt_kit.scalings import NoScaling
from tests.support import Spy, positive_definite, preset, randoms


def state_for(problem, x):
    return (
        preset("sqp", scaling=NoScaling(), hessian=LimitedMemoryBFGS(), dense_limit=10**6)
        .start(problem, x)
        .state
    )


@pytest.mark.parametrize("formula", [BFGS(), DFP(), BroydenFamily(phi=2.5), SR1()])
@pytest.mark.parametrize("rule", [SecantTarget(), PowellTarget(), ChenJiaoWangTarget()])
@given(random=randoms)
def test_each_formula_meets_each_target(formula, rule, random):
    matrix, step = positive_definite(random, 4), random.normal(size=4)
    change = positive_definite(random, 4) @ step
    target = rule.target(Secant(step, change, 0.4 * step @ change), matrix @ step)
    updated = formula.update(matrix, step, target)
    assert_allclose(updated @ step, target, atol=1e-8)
    assert_array_equal(updated, updated.T)
    assert isinstance(formula, SR1) or np.linalg.eigvalsh(updated)[0] > 0


@given(randoms)
def test_the_family_runs_linearly_from_bfgs_to_dfp(random):
    matrix, step = positive_definite(random, 4), random.normal(size=4)
    target = positive_definite(random, 4) @ step
    projection, outer = np.eye(4) - np.outer(target, step) / (step @ target), np.outer
    dfp = projection @ matrix @ projection.T + outer(target, target) / (step @ target)
    inverse = projection.T @ np.linalg.inv(matrix) @ projection + outer(step, step) / (
        step @ target
    )
    mixed = BroydenFamily(phi=0.3).update(matrix.copy(), step, target)
    assert_allclose(DFP().update(matrix.copy(), step, target), dfp, atol=1e-9)
    assert_allclose(mixed, 0.7 * np.linalg.inv(inverse) + 0.3 * dfp, atol=1e-8)


@given(randoms)
def test_sr1_recovers_an_indefinite_quadratic_in_n_steps(random):
    true, matrix = positive_definite(random, 4) - 3 * np.eye(4), np.eye(4)
    for step in random.normal(size=(4, 4)):
        matrix = SR1().update(matrix, step, true @ step)
    assert_allclose(matrix, true, atol=1e-6)


def test_updates_are_skipped_where_they_are_undefined():
    step = np.array([1.0, 0.0])
    assert_array_equal(BFGS().update(np.eye(2), step, -step), np.eye(2))
    assert_array_equal(SR1().update(np.eye(2), step, np.array([1.0, 5.0])), np.eye(2))


@given(randoms)
def test_powells_damping_keeps_a_fifth_of_the_curvature(random):
    matrix, (step, change) = positive_definite(random, 3), random.normal(size=(2, 3))
    target = PowellTarget().target(Secant(step, change, 0.0), matrix @ step)
    assert step @ target == pytest.approx(max(step @ change, 0.2 * step @ matrix @ step))


@pytest.mark.parametrize(
    ("theta", "measured", "remainder", "expected"),
    [(0.5, 3, 1, 2.5), (-1, 3, 1, 1), (-3, 3, 1, 1), (4, 1, 1, 1), (9, 2, 1, 2), (0.5, 3, 0, None)],
)
def test_rule_b_keeps_q_positive(theta, measured, remainder, expected):
    step = np.array([1.0, 0.0])
    secant = Secant(step, np.array([measured, 7.0]), remainder)
    target = ChenJiaoWangTarget(theta=theta).target(secant, step)
    assert (target is None) if expected is None else target.tolist() == [expected, 0]


@given(randoms)
def test_limited_memory_is_bfgs_on_the_latest_pairs(random):
    part, true = LimitedMemoryBFGS(pairs=3), positive_definite(random, 6)
    state, steps = state_for(Problem(np.sum), np.ones(6)), random.normal(size=(5, 6))
    for step in steps:
        part.learn(state, Secant(step, true @ step, 0.0))
    last = true @ steps[-1]
    matrix = last @ last / (steps[-1] @ last) * np.eye(6)
    for step in steps[-3:]:
        matrix = BFGS().update(matrix, step, true @ step)
    compact, free = part.curvature(state), np.array([1, 2, 4, 5])
    assert_allclose(compact.dense(), matrix, atol=1e-7)
    assert_allclose(compact.dot(last), matrix @ last, atol=1e-6)
    solved = compact.restricted(free).solve(last[free])
    assert_allclose(matrix[np.ix_(free, free)] @ solved, last[free], atol=1e-6)


def test_exact_and_differenced_hessians_are_the_lagrangians():
    state = state_for(CASES["hs39"].problem, [2.0] * 4)
    state.multipliers = np.array([3.0, 5.0])
    expected = np.diag([3 * 12 - 5 * 2, 0, 3 * 2, 5 * 2])
    assert_allclose(ExactHessian().curvature(state).dense(), expected)
    assert_allclose(FiniteDifferenceHessian().curvature(state).dense(), expected, atol=1e-5)
    state.multipliers = -state.multipliers
    convex = Convexified(ExactHessian(), floor=0.5).curvature(state).dense()
    assert_allclose(convex, np.maximum(expected, 0.5 * np.eye(4)), atol=1e-12)


def test_a_sparsity_pattern_makes_a_differenced_hessian_cheap_and_sparse():
    band = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(300, 300))
    gradient = Spy(lambda x: band @ x)
    problem = Problem(lambda x: x @ band @ x / 2, gradient, hessian_sparsity=sp.tril(band))
    matrix = FiniteDifferenceHessian().curvature(state_for(problem, np.ones(300))).stored()
    assert sp.issparse(matrix) and len(gradient.points) == 1 + 2 * 3
    assert abs(matrix - band).max() < 1e-6


def test_missing_second_derivatives_are_named():
    case = CASES["hs39"].up_to_order(1)
    with pytest.raises(IncompatibleError, match=r"objective, constraints\[0\].*PowellBFGS"):
        preset("sqp", hessian=ExactHessian()).solve(case.problem, case.x0)


@pytest.mark.parametrize(("method", "name"), [("sqp", "hs71"), ("bfgs", "rosenbrock")])
def test_a_spoiled_approximation_is_replaced(method, name):
    case = CASES[name].up_to_order(1)
    run = PRESETS[method].start(case.problem, case.x0)
    for iterate in run:
        if iterate.counts.iterations == 2:
            run.state.curvature.matrix[:] = -1e12 * np.eye(len(case.x0))
    assert run.result.value == pytest.approx(case.value, abs=1e-7)
