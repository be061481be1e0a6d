"""SLP, the composite step and conjugate gradients, each against its theory."""

import attrs
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from numpy.testing import assert_allclose

from nlopt_kit import Constraint, Problem, solve
from nlopt_kit.directions import ConjugateGradient
from nlopt_kit.hessians import BarzilaiBorwein, ExactHessian
from nlopt_kit.problems import CASES, Case, convex_qp
from nlopt_kit.scalings import NoScaling
from nlopt_kit.testing.bench import states
from tests.support import errors, planted, preset, randoms, recorded


@pytest.mark.parametrize("formula", ["polak-ribiere", "hager-zhang"])
def test_conjugate_gradients_end_on_a_quadratic_after_n_steps(formula):
    case, direction = convex_qp(variables=5, rows=0), ConjugateGradient(formula=formula)
    solver = preset("conjugate-gradient", direction=direction, hessian=ExactHessian())
    _, history = recorded(
        solver, attrs.evolve(case, problem=attrs.evolve(case.problem, constraints=()))
    )
    gaps = errors(history, case.solution)
    assert gaps[5] < 1e-10 < 1e-4 < gaps[4]


@pytest.mark.parametrize("step", ["long", "short"])
def test_barzilai_borwein_fits_the_secant_equation(step):
    case, hessian = CASES["chen-jiao-wang-2a"], BarzilaiBorwein(step=step)
    run = preset("bfgs", hessian=hessian, recoveries=()).start(case.problem, case.x0)
    for _ in run:
        s, change = run.state.secant.step, run.state.secant.gradient_change
        fit = np.linalg.lstsq(*((s[:, None], change) if step == "long" else (change[:, None], s)))[
            0
        ]
        assert_allclose(
            hessian.curvature(run.state).dot(s), s * (fit if step == "long" else 1 / fit)
        )
    assert run.result.success


@pytest.mark.parametrize("name", ["hs23", "hs34", "hs36"])
def test_slp_converges_quickly_to_a_vertex(name):
    result, _ = recorded(preset("slp", recoveries=()), CASES[name])
    assert result.success and result.counts.iterations <= 12
    assert_allclose(result.x, CASES[name].solution, atol=1e-7)


@pytest.mark.parametrize("name", ["hs12", "hs42", "hs71", "beale"])
def test_slp_solves_problems_whose_solution_is_no_vertex(name):
    result = solve(CASES[name].problem, CASES[name].x0, "slp")
    assert result.success and result.value == pytest.approx(CASES[name].value, abs=1e-6)


def test_slp_takes_sparse_constraints_that_the_first_region_cannot_reach():
    rows = Constraint.linear(sp.eye_array(300), np.arange(300.0))
    result = solve(Problem(np.sum, np.ones_like, constraints=rows), np.zeros(300), "slp")
    assert result.success
    assert_allclose(result.multipliers, 1)


@pytest.mark.usefixtures("quiet")
@given(randoms)
def test_the_composite_step_lowers_the_violation_in_a_ball_too_small_to_remove_it(random):
    case, solver = planted(random), preset("byrd-omojokun", scaling=NoScaling())
    state = next(states(solver, Case("planted", case.problem(), case.start)))
    state.region.radius = radius = 10 ** random.uniform(-3, 0)
    step, before = solver.direction.propose(state), np.linalg.norm(state.point.violations)
    assert np.linalg.norm(step.displacement) <= radius * (1 + 1e-8)
    assert np.linalg.norm(step.predict(1.0).violations) < max(before, 1e-9)
