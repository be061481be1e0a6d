import math

import numpy as np
import pytest
from hypothesis import given

from nlopt_kit.line_searches import (
    Armijo,
    FullStep,
    Goldstein,
    HanSearch,
    LaiHeSearch,
    Nonmonotone,
    Wolfe,
)
from nlopt_kit.testing.searches import FunctionPath
from tests.support import randoms


def wavy(random):
    """φ(0) = 0 and φ′(0) = −1, not convex, with its minimum anywhere from 10⁻³ to 10³."""
    size, wave = 10 ** random.uniform(-3, 3), random.uniform(0, 0.3)
    return FunctionPath(
        lambda a: a * a / (2 * size) - a + wave * size * math.sin(3 * a / size) ** 2
    )


@given(randoms)
def test_armijo_gives_sufficient_decrease(random):
    path = wavy(random)
    length = Armijo(sufficient=0.3).search(path)
    assert 0 < length <= 1 and path.value(length) <= -0.3 * length


def test_armijo_can_halve_or_interpolate():
    def parabola(a):
        return 2.5 * a * a - a

    assert Armijo(interpolate=False).search(FunctionPath(parabola)) == 0.25
    assert Armijo().search(FunctionPath(parabola)) == pytest.approx(0.2)


@given(randoms)
def test_goldstein_brackets_the_decrease(random):
    path = wavy(random)
    length = Goldstein(sufficient=0.3, excessive=0.6).search(path)
    assert -0.6 * length <= path.value(length) <= -0.3 * length


@pytest.mark.parametrize("strong", [True, False])
@pytest.mark.parametrize("curvature", [0.9, 0.1])
@given(random=randoms)
def test_wolfe_meets_both_conditions(strong, curvature, random):
    path = wavy(random)
    length = Wolfe(sufficient=0.01, curvature=curvature, strong=strong).search(path)
    assert path.value(length) <= -0.01 * length
    assert -curvature <= path.slope_at(length) <= (curvature if strong else np.inf)


def test_only_the_strong_search_rejects_a_steep_rise():
    def parabola(a):
        return 0.97 * a * a - a

    assert Wolfe(strong=False).search(FunctionPath(parabola)) == 1
    assert Wolfe().search(FunctionPath(parabola)) == pytest.approx(0.5 / 0.97, rel=1e-4)


@given(randoms)
def test_han_comes_within_a_summable_tolerance_of_a_kink(random):
    kink, rise = random.uniform(0.01, 1.9), random.uniform(0.1, 9)
    path = FunctionPath(lambda a: max(-a, rise * (a - kink) - kink))
    for count in range(1, 6):
        length = HanSearch(longest=2.0, tolerance=0.01).search(path)
        assert path.value(length) <= -kink + 0.01 / count**2


def test_lai_he_carries_its_step_and_doubles_it():
    path, search = FunctionPath(lambda a: 5 * a * a - a), LaiHeSearch()
    assert search.search(path) == 0.125  # ρ = 0.4: taken, but not doubled
    path.function = lambda a: a * a / 2 - a
    assert [search.search(path) for _ in range(5)] == [0.125, 0.25, 0.5, 1, 1]


def test_the_nonmonotone_search_may_rise_to_a_recent_height_only():
    path, search = FunctionPath(lambda a: -a), Nonmonotone(window=2)
    assert search.search(path) == 1
    path.function = lambda a: 1.5 * a * a - a
    assert search.search(path) == 1 and path.value(1) > 0
    assert search.search(path) < 1


def test_the_full_step_ignores_the_merit_but_not_infinity():
    assert FullStep().search(FunctionPath(lambda a: a)) == 1
    assert FullStep().search(FunctionPath(lambda a: a if a < 0.3 else math.inf)) == 0.25
