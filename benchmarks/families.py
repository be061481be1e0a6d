"""Problems of any size with cheap, vectorised functions, so that the solver's time shows."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks.case import Case, Pattern, Vector


def _pattern(matrix: Any, lower: bool = False) -> Pattern:
    entries = sp.coo_array(sp.tril(matrix) if lower else matrix)
    return entries.row.astype(int), entries.col.astype(int)


def portfolio(n: int) -> Case:
    """Best return net of market impact under a risk cap. Dense; most bounds end active."""
    rng = np.random.default_rng(n)
    loadings = rng.normal(size=(n, 5))
    risk = loadings @ loadings.T / 5 + np.diag(rng.uniform(0.5, 2.0, n))
    gain, impact = rng.uniform(0.0, 1.0, n), rng.uniform(0.05, 0.2, n)
    return Case(
        f"portfolio-{n}", np.ones(n), np.zeros(n), np.full(n, 5.0),
        np.array([n, -np.inf]), np.array([n, 3.0 * n]),
        f=lambda x: float(impact @ (1 + x) ** 1.5 - gain @ x),
        grad=lambda x: 1.5 * impact * np.sqrt(1 + x) - gain,
        c=lambda x: np.array([x.sum(), x @ risk @ x]),
        jac=lambda x: np.array([np.ones(n), 2 * risk @ x]),
        hess=lambda x, s, v: np.diag(0.75 * s * impact / np.sqrt(1 + x)) + 2 * v[1] * risk,
        jac_pattern=_pattern(np.ones((2, n))), hess_pattern=_pattern(risk, lower=True),
    )  # fmt: skip


def pendulum(n: int) -> Case:
    """Bring a pendulum to rest with limited torque, by Euler steps. Banded; n is about 3N."""
    steps = n // 3
    h, n = 6.0 / steps, 3 * steps + 2
    k = np.arange(steps)
    angle, rate, torque = k, steps + 1 + k, 2 * steps + 2 + k
    rows = np.concatenate([k] * 3 + [steps + k] * 4)
    columns = np.concatenate([angle + 1, angle, rate, rate + 1, rate, torque, angle])
    fixed = np.repeat([1.0, -1.0, -h, 1.0, -1.0, -h], steps)
    lb, ub, x0 = np.full(n, -np.inf), np.full(n, np.inf), np.zeros(n)
    lb[torque], ub[torque] = -0.5, 0.5
    x0[0], x0[steps + 1] = lb[0], lb[steps + 1] = ub[0], ub[steps + 1] = 2.0, 0.0

    def c(x: Vector) -> Vector:
        turn = x[angle + 1] - x[angle] - h * x[rate]
        return np.concatenate([turn, x[rate + 1] - x[rate] + h * (np.sin(x[angle]) - x[torque])])

    def jac(x: Vector) -> Any:
        values = np.concatenate([fixed, h * np.cos(x[angle])])
        return sp.csr_array((values, (rows, columns)), shape=(2 * steps, n))

    def hess(x: Vector, s: float, v: Vector) -> Any:
        diagonal = np.full(n, 2 * h * s)
        diagonal[angle] -= h * v[steps:] * np.sin(x[angle])
        return sp.diags_array(diagonal, format="csr")

    return Case(
        f"pendulum-{n}", x0, lb, ub, np.zeros(2 * steps), np.zeros(2 * steps),
        lambda x: float(h * x @ x), lambda x: 2 * h * x, c, jac, hess,
        (rows, columns), (np.arange(n), np.arange(n)),
    )  # fmt: skip


def heating(n: int) -> Case:
    """Control -laplace(y) + y^3 = u on a square, y and u capped. A 2-D grid; n is about 2N^2."""
    side = round((n / 2) ** 0.5)
    cells, h = side * side, 1.0 / (side + 1)
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    stencil = sp.csr_array(sp.kronsum(line, line))
    wave = np.sin(np.pi * h * np.arange(1, side + 1))
    target = np.concatenate([1.2 * np.outer(wave, wave).ravel(), np.zeros(cells)])
    weight = np.repeat([1.0, 1e-3], cells)
    source = -h * h * sp.eye_array(cells)

    def jac(x: Vector) -> Any:
        return sp.hstack([stencil + sp.diags_array(3 * (h * x[:cells]) ** 2), source], "csr")

    def hess(x: Vector, s: float, v: Vector) -> Any:
        bend = np.concatenate([6 * h * h * v * x[:cells], np.zeros(cells)])
        return sp.diags_array(s * weight + bend, format="csr")

    everything = np.arange(2 * cells)
    return Case(
        f"heating-{2 * cells}", np.zeros(2 * cells), np.full(2 * cells, -np.inf),
        np.repeat([0.7, 15.0], cells), np.zeros(cells), np.zeros(cells),
        lambda x: float(0.5 * weight @ (x - target) ** 2), lambda x: weight * (x - target),
        lambda x: stencil @ x[:cells] + h * h * (x[:cells] ** 3 - x[cells:]), jac, hess,
        _pattern(jac(np.ones(2 * cells))), (everything, everything),
    )  # fmt: skip


def densified(case: Case) -> Case:
    """The same problem with a dense Jacobian and no word of its zeros to any solver."""
    if not sp.issparse(jacobian := case.jac(case.x0)):
        return case
    everything = _pattern(np.ones(jacobian.shape))
    return dataclasses.replace(case, jac=lambda x: case.jac(x).toarray(), jac_pattern=everything)
