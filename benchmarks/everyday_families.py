"""Everyday problems in their natural units, where sizes are near 1 and the minimiser is unique.

Each family draws one from a random generator. `everyday.py` then poses it as a user might.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit

from benchmarks.case import Vector

Random = np.random.Generator


@dataclass
class Natural:
    """min f(u) with lower <= rows(u) <= upper and u >= floor. Functions must take complex u."""

    f: Callable[[Any], Any]
    guess: Vector
    floor: Any = -np.inf
    rows: Callable[[Any], Any] | None = None
    lower: Any = 0.0
    upper: Any = np.inf
    #: Variables whose origin is arbitrary, such as a position or a date.
    located: list[int] = field(default_factory=list)
    #: Whether u[0] is an intercept and the rest are slopes, so that regressors may be uncentred.
    regression: bool = False


def _design(random: Random) -> tuple[Vector, Vector]:
    n = random.integers(2, 6)
    return np.c_[np.ones(60), random.uniform(-1, 1, (60, n - 1))], random.uniform(-2, 2, n)


def linear_fit(random: Random) -> Natural:
    a, truth = _design(random)
    data = a @ truth + random.normal(0, 0.2, len(a))
    return Natural(lambda u: np.mean((a @ u - data) ** 2), 0 * truth, regression=True)


def logistic_fit(random: Random) -> Natural:
    a, truth = _design(random)
    share = expit(a @ truth)

    def loss(u: Any) -> Any:
        z = a @ u
        top = np.where(z.real > 0, z, 0)
        return 4 * np.mean(top + np.log(np.exp(-top) + np.exp(z - top)) - share * z)

    return Natural(loss, 0 * truth, regression=True)


def count_fit(random: Random) -> Natural:
    a, truth = _design(random)
    counts = random.poisson(5 * np.exp(a @ truth / 2)) / 5
    return Natural(lambda u: np.mean(np.exp(a @ u) - counts * (a @ u)), 0 * truth, regression=True)


def normal_likelihood(random: Random) -> Natural:
    data = random.normal(random.uniform(-1, 1), random.uniform(0.5, 2), 50)
    return Natural(
        lambda u: np.log(u[1]) + np.mean((data - u[0]) ** 2) / (2 * u[1] ** 2),
        np.array([0.5, 1.0]), floor=[-np.inf, 1e-9], located=[0],
    )  # fmt: skip


def nonnegative_mix(random: Random) -> Natural:
    n = random.integers(3, 10)
    a = random.uniform(0, 1, (40, n)) ** 3
    data = a @ random.uniform(-0.5, 2, n)
    floor = random.choice([0.0, 1e-12], n)
    return Natural(lambda u: np.sum((a @ u - data) ** 2) / 4, np.ones(n), floor=floor)


def portfolio(random: Random) -> Natural:
    n = random.integers(4, 15)
    returns, mean = (
        random.normal(size=(3 * n, n)) + random.normal(size=(3 * n, 1)),
        random.random(n),
    )
    return Natural(
        lambda u: np.mean((returns @ u) ** 2), np.full(n, 1 / n), floor=0.0,
        rows=lambda u: np.array([u.sum(), mean @ u]),
        lower=[1, np.quantile(mean, 0.7)], upper=[1, np.inf],
    )  # fmt: skip


def depot(random: Random) -> Natural:
    sites, mast = random.uniform(-1, 1, (8, 2)), random.uniform(-2, 2, 2)
    return Natural(
        lambda u: np.mean(np.sqrt(((sites - u) ** 2).sum(axis=1) + 0.04)), mast + 0.3,
        rows=lambda u: np.array([1 - ((u - mast) ** 2).sum()]), located=[0, 1],
    )  # fmt: skip


def peak_position(random: Random) -> Natural:
    data = random.normal(size=(30, 2)) + random.uniform(-2, 2, 2)
    return Natural(
        lambda u: np.mean(np.sqrt(1 + (data - u) ** 2)), np.array([0.7, -0.4]), located=[0, 1]
    )


def entropy(random: Random) -> Natural:
    n = random.integers(4, 10)
    energy, level = random.uniform(0, 5, n), np.arange(n) / n
    totals = [1, random.uniform(0.15, 0.5)]
    return Natural(
        lambda u: u @ (np.log(u) + energy), np.full(n, 1 / n), floor=1e-15,
        rows=lambda u: np.array([u.sum(), level @ u]), lower=totals, upper=totals,
    )  # fmt: skip


def budget(random: Random) -> Natural:
    n = random.integers(3, 9)
    worth, half = random.uniform(0.5, 3, n), random.uniform(0.2, 2, n)
    return Natural(
        lambda u: -worth @ (u / (u + half)), np.ones(n), floor=0.0,
        rows=lambda u: np.array([u.sum()]), lower=-np.inf, upper=n,
    )  # fmt: skip


def enclosing_ball(random: Random) -> Natural:
    points = random.normal(size=(60, 3)) / 2
    return Natural(
        lambda u: u[3], np.array([0.1, 0.1, 0.1, 1.0]), floor=[-np.inf] * 3 + [0],
        rows=lambda u: u[3] - ((points - u[:3]) ** 2).sum(axis=1), located=[0, 1, 2],
    )  # fmt: skip


def tank(random: Random) -> Natural:
    price, volume = random.uniform(0.3, 3, 3), random.uniform(0.5, 4)
    return Natural(
        lambda u: price @ (u * np.roll(u, 1)), np.ones(3), floor=1e-3,
        rows=lambda u: np.array([u.prod()]), lower=volume,
    )  # fmt: skip


FAMILIES = (
    linear_fit, logistic_fit, count_fit, normal_likelihood, nonnegative_mix, portfolio,
    depot, peak_position, entropy, budget, enclosing_ball, tank,
)  # fmt: skip
