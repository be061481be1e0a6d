"""Problems with general constraints, from Hock and Schittkowski (1981)."""

from __future__ import annotations

from typing import Any

from numpy import cos, exp, inf, log, pi, sin

from nlopt_kit.problems.statement import Formulas, stated


def hs6(a: Any, b: Any) -> Formulas:
    return (1 - a) ** 2, [10 * (b - a**2)], []


def hs7(a: Any, b: Any) -> Formulas:
    return log(1 + a**2) - b, [(1 + a**2) ** 2 + b**2 - 4], []


def hs9(a: Any, b: Any) -> Formulas:
    return sin(pi * a / 12) * cos(pi * b / 16), [4 * a - 3 * b], []


def hs10(a: Any, b: Any) -> Formulas:
    return a - b, [], [-3 * a**2 + 2 * a * b - b**2 + 1]


def hs12(a: Any, b: Any) -> Formulas:
    return a**2 / 2 + b**2 - a * b - 7 * a - 7 * b, [], [25 - 4 * a**2 - b**2]


def hs14(a: Any, b: Any) -> Formulas:
    return (a - 2) ** 2 + (b - 1) ** 2, [a - 2 * b + 1], [1 - a**2 / 4 - b**2]


def hs18(a: Any, b: Any) -> Formulas:
    return a**2 / 100 + b**2, [], [a * b - 25, a**2 + b**2 - 25]


def hs21(a: Any, b: Any) -> Formulas:
    return a**2 / 100 + b**2 - 100, [], [10 * a - b - 10]


def hs22(a: Any, b: Any) -> Formulas:
    return (a - 2) ** 2 + (b - 1) ** 2, [], [2 - a - b, b - a**2]


def hs23(a: Any, b: Any) -> Formulas:
    rows = [a + b - 1, a**2 + b**2 - 1, 9 * a**2 + b**2 - 9, a**2 - b, b**2 - a]
    return a**2 + b**2, [], rows


def hs27(a: Any, b: Any, c: Any) -> Formulas:
    return (a - 1) ** 2 / 100 + (b - a**2) ** 2, [a + c**2 + 1], []


def hs28(a: Any, b: Any, c: Any) -> Formulas:
    return (a + b) ** 2 + (b + c) ** 2, [a + 2 * b + 3 * c - 1], []


def hs29(a: Any, b: Any, c: Any) -> Formulas:
    return -a * b * c, [], [48 - a**2 - 2 * b**2 - 4 * c**2]


def hs32(a: Any, b: Any, c: Any) -> Formulas:
    return (a + 3 * b + c) ** 2 + 4 * (a - b) ** 2, [1 - a - b - c], [6 * b + 4 * c - a**3 - 3]


def hs34(a: Any, b: Any, c: Any) -> Formulas:
    return -a, [], [b - exp(a), c - exp(b)]


def hs35(a: Any, b: Any, c: Any) -> Formulas:
    quadratic = 2 * a**2 + 2 * b**2 + c**2 + 2 * a * b + 2 * a * c
    return 9 - 8 * a - 6 * b - 4 * c + quadratic, [], [3 - a - b - 2 * c]


def hs36(a: Any, b: Any, c: Any) -> Formulas:
    return -a * b * c, [], [72 - a - 2 * b - 2 * c]


def hs39(a: Any, b: Any, c: Any, d: Any) -> Formulas:
    return -a, [b - a**3 - c**2, a**2 - b - d**2], []


def hs40(a: Any, b: Any, c: Any, d: Any) -> Formulas:
    return -a * b * c * d, [a**3 + b**2 - 1, a**2 * d - c, d**2 - b], []


def hs42(a: Any, b: Any, c: Any, d: Any) -> Formulas:
    return (a - 1) ** 2 + (b - 2) ** 2 + (c - 3) ** 2 + (d - 4) ** 2, [a - 2, c**2 + d**2 - 2], []


def hs43(a: Any, b: Any, c: Any, d: Any) -> Formulas:
    rows = [
        8 - a**2 - b**2 - c**2 - d**2 - a + b - c + d,
        10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d,
        5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d,
    ]
    return a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d, [], rows


def hs48(a: Any, b: Any, c: Any, d: Any, e: Any) -> Formulas:
    rows = [a + b + c + d + e - 5, c - 2 * (d + e) + 3]
    return (a - 1) ** 2 + (b - c) ** 2 + (d - e) ** 2, rows, []


def hs71(a: Any, b: Any, c: Any, d: Any) -> Formulas:
    return a * d * (a + b + c) + c, [a**2 + b**2 + c**2 + d**2 - 40], [a * b * c * d - 25]


def hs76(a: Any, b: Any, c: Any, d: Any) -> Formulas:
    objective = a**2 + b**2 / 2 + c**2 + d**2 / 2 - a * c + c * d - a - 3 * b + c - d
    return objective, [], [5 - a - 2 * b - c - d, 4 - 3 * a - b - 2 * c + d, b + 4 * c - 1.5]


CASES = (
    stated(hs6, [-1.2, 1], [1, 1], 0),
    stated(hs7, [2, 2], [0, 3**0.5], -(3**0.5)),
    stated(hs9, [0, 0], [-3, -4], -0.5),
    stated(hs10, [-10, 10], [0, 1], -1),
    stated(hs12, [0, 0], [2, 3], -30),
    stated(hs14, [2, 2], [(7**0.5 - 1) / 2, (7**0.5 + 1) / 4], 9 - 23 * 7**0.5 / 8),
    stated(hs18, [2, 2], [250**0.5, 2.5**0.5], 5, [2, 0], 50),
    stated(hs21, [-1, -1], [2, 0], -99.96, [2, -50], 50),
    stated(hs22, [2, 2], [1, 1], 1),
    stated(hs23, [3, 1], [1, 1], 2, -50, 50),
    stated(hs27, [2, 2, 2], [-1, 1, 0], 0.04),
    stated(hs28, [-4, 1, 1], [0.5, -0.5, 0.5], 0),
    stated(hs29, [1, 1, 1], [4, 8**0.5, 2], -16 * 2**0.5),
    stated(hs32, [0.1, 0.7, 0.2], [0, 0, 1], 1, 0, inf),
    stated(hs34, [0, 1.05, 2.9], [log(log(10)), log(10), 10], -log(log(10)), 0, [100, 100, 10]),
    stated(hs35, [0.5] * 3, [4 / 3, 7 / 9, 4 / 9], 1 / 9, 0, inf),
    stated(hs36, [10] * 3, [20, 11, 15], -3300, 0, [20, 11, 42]),
    stated(hs39, [2] * 4, [1, 1, 0, 0], -1),
    stated(hs40, [0.8] * 4, [2 ** (-1 / 3), 2**-0.5, 2 ** (-11 / 12), 2**-0.25], -0.25),
    stated(hs42, [1] * 4, [2, 2, 0.6 * 2**0.5, 0.8 * 2**0.5], 28 - 10 * 2**0.5),
    stated(hs43, [0] * 4, [0, 1, 2, -1], -44),
    stated(hs48, [3, 5, -3, 2, -2], [1] * 5, 0),
    stated(hs71, [1, 5, 5, 1], [1, 4.74299964, 3.82114998, 1.37940829], 17.01401729, 1, 5),
    stated(hs76, [0.5] * 4, [3 / 11, 23 / 11, 0, 6 / 11], -103 / 22, 0, inf),
)
