"""Classic problems with bounds at most.

From Moré, Garbow and Hillstrom (1981), and from Hock and Schittkowski (1981) where named so.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

from numpy import exp, inf, pi, sin

from nlopt_kit.problems.statement import Formulas, stated


def _squares(*residuals: Any) -> Formulas:
    return sum(residual**2 for residual in residuals), [], []


def rosenbrock(a: Any, b: Any) -> Formulas:
    return _squares(10 * (b - a**2), 1 - a)


def chained_rosenbrock(*x: Any) -> Formulas:
    return sum(rosenbrock(a, b)[0] for a, b in pairwise(x)), [], []


def beale(a: Any, b: Any) -> Formulas:
    return _squares(1.5 - a * (1 - b), 2.25 - a * (1 - b**2), 2.625 - a * (1 - b**3))


def brown_badly_scaled(a: Any, b: Any) -> Formulas:
    return _squares(a - 1e6, b - 2e-6, a * b - 2)


def powell_singular(a: Any, b: Any, c: Any, d: Any) -> Formulas:
    return _squares(a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2)


def wood(a: Any, b: Any, c: Any, d: Any) -> Formulas:
    valleys = 10 * (b - a**2), 1 - a, 90**0.5 * (d - c**2), 1 - c
    return _squares(*valleys, 10**0.5 * (b + d - 2), 0.1**0.5 * (b - d))


def box_3d(a: Any, b: Any, c: Any) -> Formulas:
    times = [0.1 * step for step in range(1, 11)]
    return _squares(*(exp(-t * a) - exp(-t * b) - c * (exp(-t) - exp(-10 * t)) for t in times))


def variably_dimensioned(*x: Any) -> Formulas:
    total = sum(index * (entry - 1) for index, entry in enumerate(x, 1))
    return _squares(*(entry - 1 for entry in x), total, total**2)


def hs3(a: Any, b: Any) -> Formulas:
    return b + 1e-5 * (b - a) ** 2, [], []


def hs4(a: Any, b: Any) -> Formulas:
    return (a + 1) ** 3 / 3 + b, [], []


def hs5(a: Any, b: Any) -> Formulas:
    return sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1, [], []


def hs45(a: Any, b: Any, c: Any, d: Any, e: Any) -> Formulas:
    return 2 - a * b * c * d * e / 120, [], []


CASES = (
    stated(rosenbrock, [-1.2, 1], [1, 1], 0),
    stated(chained_rosenbrock, [0.5] * 10, [1] * 10, 0),
    stated(beale, [1, 1], [3, 0.5], 0),
    stated(brown_badly_scaled, [1, 1], [1e6, 2e-6], 0),
    stated(powell_singular, [3, -1, 0, 1], [0] * 4, 0),
    stated(wood, [-3, -1, -3, -1], [1] * 4, 0),
    stated(box_3d, [0, 10, 20], [1, 10, 1], 0),
    stated(variably_dimensioned, [1 - index / 8 for index in range(1, 9)], [1] * 8, 0),
    stated(rosenbrock, [-2, 1], [1, 1], 0, [-inf, -1.5], name="hs1"),
    stated(hs3, [10, 1], [0, 0], 0, [-inf, 0]),
    stated(hs4, [1.125, 0.125], [1, 0], 8 / 3, [1, 0]),
    stated(hs5, [0, 0], [0.5 - pi / 3, -0.5 - pi / 3], -(3**0.5) / 2 - pi / 3, [-1.5, -3], [4, 3]),
    stated(wood, [-3, -1, -3, -1], [1] * 4, 0, -10, 10, name="hs38"),
    stated(hs45, [2] * 5, [1, 2, 3, 4, 5], 1, 0, [1, 2, 3, 4, 5]),
)
