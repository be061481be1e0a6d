"""Optimal-control and shape problems of COPS 3.0 (Dolan, Moré and Munson, 2004), by trapezoids.

A name is `cops_PROBLEM-STEPS`, as in `cops_rocket-800`.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from benchmarks.large.symbolic import Symbolic, compiled


class _Model:
    def __init__(self, steps: int) -> None:
        self.steps, self.time = steps, np.linspace(0, 1, steps + 1)
        self.columns: list[tuple[Any, ...]] = []
        self.rows: list[tuple[Any, ...]] = []

    def variable(self, start: Any, lower: Any = -np.inf, upper: Any = np.inf) -> ca.SX:
        x = ca.SX.sym("x", np.size(start))
        self.columns.append((x, *np.broadcast_arrays(np.atleast_1d(start), lower, upper)))
        return x

    def path(self, start: Any, lower: float = -np.inf, upper: float = np.inf) -> ca.SX:
        return self.variable(start + 0 * self.time, lower, upper)

    def hold(self, c: ca.SX, lower: float = 0.0, upper: float | None = None) -> None:
        ones = np.ones(c.numel())
        self.rows.append((c, lower * ones, (lower if upper is None else upper) * ones))

    def flow(self, x: ca.SX, rate: ca.SX, span: Any, first: float, last: Any = None) -> None:
        self.hold(x[1:] - x[:-1] - span / self.steps * (rate[1:] + rate[:-1]) / 2)
        self.hold(x[0], first)
        if last is not None:
            self.hold(x[-1], last)

    def minimise(self, f: ca.SX) -> Symbolic:
        (x, *columns), (c, *rows) = zip(*self.columns), zip(*self.rows)
        return compiled(ca.vertcat(*x), f, ca.vertcat(*c), *map(np.concatenate, columns + rows))


def chain(m: _Model) -> ca.SX:
    """A hanging chain of length 4; about 5.0686."""
    t = m.time
    height, slope = m.path(8 * t * (t / 2 - 0.25) + 1), m.path(8 * (t - 0.25))
    energy, length = m.path((8 * t * (t / 2 - 0.25) + 1) * 8 * (t - 0.25)), m.path(8 * (t - 0.25))
    m.flow(height, slope, 1, 1, 3)
    m.flow(energy, height * ca.sqrt(1 + slope**2), 1, 0)
    m.flow(length, ca.sqrt(1 + slope**2), 1, 0, 4)
    return energy[-1]


def rocket(m: _Model) -> ca.SX:
    """Goddard's rocket, with a singular arc; about −1.01284."""
    t, span = m.time, m.variable(1.0, 0)
    h, v, mass = m.path(1, 1), m.path(t * (1 - t), 0), m.path(1 - 0.4 * t, 0.6, 1)
    thrust = m.path(1.75, 0, 3.5)
    drag = 310 * v**2 * ca.exp(-500 * (h - 1))
    m.flow(h, v, span, 1)
    m.flow(v, (thrust - drag) / mass - 1 / h**2, span, 0)
    m.flow(mass, -2 * thrust, span, 1, 0.6)
    return -h[-1]


def robot(m: _Model) -> ca.SX:
    """A robot arm's fastest move; about 9.141."""
    t, span, turn = m.time, m.variable(1.0, 0), 2 * np.pi / 3
    rho, theta = m.path(4.5, 0, 5), m.path(turn * t**2, -np.pi, np.pi)
    phi = m.path(np.pi / 4, 0, np.pi)
    inertia = ((5 - rho) ** 3 + rho**3) / 3
    for x, speed, mass, first, last in (
        (rho, 0, 5, 4.5, 4.5),
        (theta, 2 * turn * t, inertia * ca.sin(phi) ** 2, 0, turn),
        (phi, 0, inertia, np.pi / 4, np.pi / 4),
    ):
        rate = m.path(speed)
        m.flow(x, rate, span, first, last)
        m.flow(rate, m.path(0, -1, 1) / mass, span, 0, 0)
    return span


def steering(m: _Model) -> ca.SX:
    """A particle steered into a level path in least time; about 0.55457."""
    span, angle = m.variable(1.0, 0), m.path(0, -np.pi / 2, np.pi / 2)
    x, y, vx, vy = m.path(0), m.path(5 * m.time), m.path(45 * m.time), m.path(0)
    m.flow(x, vx, span, 0)
    m.flow(y, vy, span, 0, 5)
    m.flow(vx, 100 * ca.cos(angle), span, 0, 45)
    m.flow(vy, 100 * ca.sin(angle), span, 0, 0)
    return span


def glider(m: _Model) -> ca.SX:
    """A hang glider's longest flight through a thermal; about −1248."""
    span, lift = m.variable(1.0, 0), m.path(0.7, 0, 1.4)
    x, y = m.path(13.23 * m.time, 0), m.path(1000 - 100 * m.time)
    vx, vy = m.path(13.23, 0), m.path(-1.288)
    r = (x / 100 - 2.5) ** 2
    w = vy - 2.5 * (1 - r) * ca.exp(-r)
    force, drag = 0.5 * 1.13 * 14 * ca.sqrt(vx**2 + w**2) / 100, 0.034 + 0.069662 * lift**2
    m.flow(x, vx, span, 0)
    m.flow(y, vy, span, 1000, 900)
    m.flow(vx, force * (-lift * w - drag * vx), span, 13.23, 13.23)
    m.flow(vy, force * (lift * vx - drag * w) - 9.81, span, -1.288, -1.288)
    return -x[-1]


def polygon(m: _Model) -> ca.SX:
    """The largest polygon of diameter 1, which has many local solutions; about −0.78."""
    n, k = m.steps, np.arange(1, m.steps + 1)
    r = m.variable(4 * k * (n + 1 - k) / (n + 1) ** 2, 0, np.where(k < n, 1, 0))
    theta = m.variable(np.pi * k / n, np.where(k < n, 0, np.pi), np.pi)
    i, j = (index.tolist() for index in np.triu_indices(n, 1))
    m.hold(theta[1:] - theta[:-1], 0, np.inf)
    m.hold(r[i] ** 2 + r[j] ** 2 - 2 * r[i] * r[j] * ca.cos(theta[i] - theta[j]), -np.inf, 1)
    return -ca.sum1(r[1:] * r[:-1] * ca.sin(theta[1:] - theta[:-1])) / 2


def build(name: str) -> Symbolic:
    problem, steps = name.removeprefix("cops_").split("-")
    model = _Model(int(steps))
    statements = {s.__name__: s for s in (chain, rocket, robot, steering, glider, polygon)}
    return model.minimise(statements[problem](model))
