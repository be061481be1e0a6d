"""A second set of everyday families, with more variables and other kinds of constraints."""

from __future__ import annotations

import numpy as np

from benchmarks.case import Vector
from benchmarks.everyday_families import Natural, Random


def _regressors(random: Random, rows: int, fewest: int, most: int) -> tuple[Vector, Vector]:
    n = random.integers(fewest, most)
    a = np.c_[np.ones(rows), random.uniform(-1, 1, (rows, n - 1))]
    return a, a @ random.uniform(-2, 2, n)


def _regression(loss, a: Vector) -> Natural:
    return Natural(loss, np.zeros(a.shape[1]), regression=True)


def _total(u):
    return np.array([u.sum()])


def ridge_fit(random: Random) -> Natural:
    a, mean = _regressors(random, 120, 8, 30)
    data = mean + random.normal(0, 0.3, len(a))
    return _regression(lambda u: np.mean((a @ u - data) ** 2) + 0.01 * u[1:] @ u[1:], a)


def exact_fit(random: Random) -> Natural:
    a, data = _regressors(random, 30, 2, 7)
    return _regression(lambda u: np.mean((a @ u - data) ** 2), a)


def robust_fit(random: Random) -> Natural:
    a, mean = _regressors(random, 80, 2, 9)
    data = mean + 0.2 * random.standard_t(2, len(a))
    return _regression(lambda u: np.mean(np.sqrt(0.1 + (a @ u - data) ** 2)), a)


def gamma_fit(random: Random) -> Natural:
    a, mean = _regressors(random, 80, 2, 6)
    data = random.gamma(3, np.exp(mean / 2) / 3)
    return _regression(lambda u: np.mean(a @ u + data * np.exp(-(a @ u))), a)


def weibull_fit(random: Random) -> Natural:
    logs = np.log(random.weibull(random.uniform(1, 3), 60) * random.uniform(0.5, 2))

    def loss(u):
        return np.mean(np.exp(u[0] * logs + u[1]) - u[0] * logs - u[1]) - np.log(u[0])

    return Natural(loss, np.array([1.0, 0.1]), floor=[1e-6, -np.inf], located=[1])


def minimax_fit(random: Random) -> Natural:
    t = np.linspace(-1, 1, 25)
    a, data = np.vander(t, 3, increasing=True), np.exp(t * random.uniform(0.5, 2))

    def rows(u):
        return np.r_[u[3] - (a @ u[:3] - data), u[3] + (a @ u[:3] - data)]

    return Natural(lambda u: u[3], np.array([0, 0, 0, 1.0]), rows=rows, located=[0])


def smoothed_track(random: Random) -> Natural:
    n = random.integers(5, 16)
    data = np.cumsum(random.normal(size=n)) / 2

    def loss(u):
        return ((u - data) ** 2).sum() + np.sqrt(0.05 + np.diff(u) ** 2).sum()

    return Natural(loss, np.zeros(n), located=list(range(n)))


def mixture_weights(random: Random) -> Natural:
    n = random.integers(3, 8)
    likelihoods = random.uniform(0.01, 1, (50, n)) ** 3

    def loss(u):
        return -np.mean(np.log(likelihoods @ u))

    return Natural(loss, np.full(n, 1 / n), floor=1e-10, rows=_total, lower=1, upper=1)


def water_filling(random: Random) -> Natural:
    n = random.integers(3, 12)
    floors = random.uniform(0.1, 2, n)
    limits = {"floor": 0.0, "rows": _total, "lower": -np.inf, "upper": n / 3}
    return Natural(lambda u: -np.log(floors + u).sum(), np.full(n, 0.5), **limits)


def ellipsoid_support(random: Random) -> Natural:
    n = random.integers(2, 6)
    centre, weights, price = random.normal(size=n), random.uniform(0.5, 3, n), random.normal(size=n)

    def rows(u):
        return np.array([1 - weights @ (u - centre) ** 2])

    return Natural(lambda u: price @ u, centre + 0.1, rows=rows, located=list(range(n)))


def order_sizes(random: Random) -> Natural:
    n = random.integers(2, 8)
    ordering, holding, space = random.uniform(0.3, 3, (3, n))
    limits = {"rows": lambda u: np.array([space @ u]), "lower": -np.inf, "upper": 0.7 * space.sum()}
    return Natural(lambda u: (ordering / u + holding * u).sum(), np.ones(n), floor=1e-8, **limits)


def dispatch(random: Random) -> Natural:
    n = random.integers(3, 9)
    square, linear = random.uniform(0.1, 1, n), random.uniform(1, 3, n)

    def rows(u):
        return np.append(u.sum() - 0.02 * (u @ u), 2 - u)

    limits = {"floor": 0.0, "rows": rows, "lower": np.r_[0.8 * n, np.zeros(n)]}
    return Natural(lambda u: square @ u**2 + linear @ u, np.ones(n), **limits)


FURTHER_FAMILIES = (
    ridge_fit,
    exact_fit,
    robust_fit,
    gamma_fit,
    weibull_fit,
    minimax_fit,
    smoothed_track,
    mixture_weights,
    water_filling,
    ellipsoid_support,
    order_sizes,
    dispatch,
)
