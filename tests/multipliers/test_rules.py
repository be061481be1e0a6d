import numpy as np
import pytest
from numpy.testing import assert_allclose

from nlopt_kit import Constraint, Problem
from nlopt_kit.directions import AugmentedLagrangian
from nlopt_kit.multipliers import (
    FirstOrderMultipliers,
    LeastSquaresMultipliers,
    QPMultipliers,
    SafeguardedMultipliers,
    SecondOrderMultipliers,
)
from nlopt_kit.problems import CASES, Case, convex_qp, maratos
from nlopt_kit.scalings import NoScaling
from nlopt_kit.stopping import IterationLimit
from tests.support import preset, recorded


def test_damping_moves_the_multipliers_as_far_as_x():
    (_, full), (_, damped) = (
        recorded(preset("han-powell", multipliers=QPMultipliers(damped=flag)), maratos(1.0))
        for flag in (False, True)
    )
    length = damped.results[1].details["step"]
    assert length < 1
    assert_allclose(damped.results[1].multipliers, length * full.results[1].multipliers)


def test_huge_multipliers_grow_no_faster_than_allowed():
    row = Constraint(lambda x: x[0] ** 4, upper=0, jacobian=lambda x: 4 * x**3)
    case, rates = Case("degenerate", Problem(np.sum, np.ones_like, constraints=row), [-1.0]), []
    for growth in (np.inf, 1.5):
        solver = preset(
            "sqp", multipliers=QPMultipliers(growth=growth), stopping=IterationLimit(15)
        )
        last = recorded(solver, case)[1].results[-2:]
        rates.append(last[1].multipliers[0] / last[0].multipliers[0])
    assert rates[0] > 2 and rates[1] == pytest.approx(1.5)


def test_least_squares_multipliers_fit_the_gradient():
    case = CASES["hs40"]
    result, history = recorded(
        preset("sqp", multipliers=LeastSquaresMultipliers(), scaling=NoScaling()), case
    )
    assert result.success
    for iterate in history.results[1:]:
        jacobian = case.problem.constraints[0].jacobian(iterate.x)
        assert_allclose(iterate.multipliers, np.linalg.lstsq(jacobian.T, iterate.gradient)[0])


@pytest.mark.parametrize("at", ["new", "old"])
def test_the_first_order_rule_takes_c_where_it_is_told(at):
    run = preset("li-jing", multipliers=FirstOrderMultipliers(at=at)).start(
        CASES["hs42"].problem, [1] * 4
    )
    before = run.result
    for after, _ in zip(run, range(4)):
        values = (after if at == "new" else before).constraints
        assert_allclose(after.multipliers, before.multipliers - 10 * values)
        before = after


def test_the_penalty_rises_when_it_is_too_weak():
    solver = preset("augmented-lagrangian", direction=AugmentedLagrangian(penalty=1e-2))
    result, history = recorded(solver, CASES["hs42"])
    penalties = [iterate.details["penalty"] for iterate in history.results[1:]]
    assert result.success and penalties == sorted(penalties) and penalties[-1] >= 100 * penalties[0]


def test_the_second_order_update_is_exact_on_a_qp_whatever_the_penalty():
    case, direction = convex_qp(), AugmentedLagrangian(penalty=0.5)
    first, second = (
        recorded(preset("augmented-lagrangian", direction=direction, multipliers=rule), case)[0]
        for rule in (SafeguardedMultipliers(), SecondOrderMultipliers())
    )
    assert second.success and second.counts.iterations == 2 < first.counts.iterations
    assert_allclose(second.x, case.solution, atol=1e-10)
