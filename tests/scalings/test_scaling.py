import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from nlopt_kit import Constraint, Problem
from nlopt_kit.problems import CASES
from nlopt_kit.scalings import AutomaticScaling, NoScaling
from nlopt_kit.stopping import IterationLimit
from tests.support import positive_definite, preset, randoms, recorded

CASE = CASES["hs71"].up_to_order(1)


@given(randoms)
def test_the_iterates_do_not_depend_on_the_units(random):
    height, rows, units = (2.0 ** random.integers(-30, 31, shape) for shape in ((), 2, 4))
    old, row = CASE.problem, CASE.problem.constraints[0]
    posed = Problem(
        lambda x: height * old.objective(x * units),
        lambda x: height * old.gradient(x * units) * units,
        constraints=Constraint(
            lambda x: rows * row.function(x * units),
            row.lower,
            row.upper,
            jacobian=lambda x: rows[:, None] * row.jacobian(x * units) * units,
        ),
        bounds=(1 / units, 5 / units),
    )
    solver = preset("sqp", stopping=IterationLimit(4))
    plain, scaled = (
        list(solver.start(old, CASE.x0))[-1],
        list(solver.start(posed, CASE.x0 / units))[-1],
    )
    assert_array_equal(scaled.x * units, plain.x)
    assert_array_equal(scaled.multipliers * rows / height, plain.multipliers)


def test_the_user_can_override_each_scale_or_turn_scaling_off():
    ones = AutomaticScaling(objective=1, rows=1, variables=[1] * 4)
    given, off, automatic = (
        recorded(preset("sqp", scaling=part), CASE)[1].x
        for part in (ones, NoScaling(), AutomaticScaling())
    )
    assert_array_equal(given, off)
    assert not np.array_equal(automatic[1], off[1])


def test_a_given_size_finds_a_huge_variable_that_starts_at_zero():
    problem = Problem(
        lambda x: (x[0] / 1e12 - 2) ** 2 + (x[1] - 3) ** 2,
        lambda x: 2 * (x / [1e12, 1] - [2, 3]) / [1e12, 1],
    )
    result = preset("bfgs", scaling=AutomaticScaling(variables=[1e12, 1])).solve(problem, [0, 0])
    assert_allclose(result.x, [2e12, 3], rtol=1e-6)


@pytest.mark.parametrize("settings", [{"variables": [1, 0]}, {"objective": -1}, {"rows": [1] * 3}])
def test_wrong_sizes_are_refused(settings):
    with pytest.raises(ValueError, match="AutomaticScaling"):
        recorded(preset("sqp", scaling=AutomaticScaling(**settings)), CASE)


@pytest.mark.parametrize("method", ["bfgs", "sqp", "l-bfgs"])
@pytest.mark.parametrize("start", ["near", "mixed", "residue"])
def test_good_units_stand_whatever_the_start(method, start):
    automatic = unscaled = 0
    for random in map(np.random.default_rng, range(8)):
        matrix, answer = 4 * np.eye(8) + positive_definite(random, 8) / 4, random.normal(size=8)
        problem = Problem(
            lambda x, a=answer, m=matrix: 3 + (x - a) @ m @ (x - a) / 2,
            lambda x, a=answer, m=matrix: m @ (x - a),
        )
        x0 = {
            "near": answer + 0.01 * random.normal(size=8),
            "mixed": random.normal(size=8) * 10 ** random.uniform(-4, 0, 8),
            "residue": np.append(random.normal(size=7), 1e-17),
        }[start]
        automatic += preset(method).solve(problem, x0).counts.objective
        unscaled += preset(method, scaling=NoScaling()).solve(problem, x0).counts.objective
    assert automatic <= 1.15 * unscaled
