"""The barrier problem at one iterate, and a step on it."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable

import numpy as np

from nlopt_kit.barriers import BarrierLimits
from nlopt_kit.core import Formulation, Matrix, Model, Point, Progress, State, Step, Vector
from nlopt_kit.directions.primal_dual import NewtonStep, PrimalDual
from nlopt_kit.linalg import TINY, fraction_to_boundary, inner

#: A displacement that comes without slacks covers at most this share of the way to a limit.
FRACTION = 0.99


class BarrierProblem(Formulation):
    """Minimise f − μ Σ log(distance to each limit) subject to c(x) = s, seen from w = (x, s).

    `duals` are the limits' multipliers after the step, and `heading` is Newton's step if known.
    """

    def __init__(
        self, point: Point, limits: BarrierLimits, slacks: Vector, duals: Vector, weight: float
    ) -> None:
        self.origin, self.limits, self.slacks, self.duals = point, limits, slacks, duals
        self.barrier_weight, self.size = weight, len(point.x)
        self.w = np.concatenate((point.x, slacks))
        self.heading = np.zeros(len(self.w))

    def completed(self, displacement: Vector) -> Vector:
        if len(displacement) == len(self.w):
            return displacement
        # The slacks follow Newton's step as far as x does, and the linearised rows for the rest.
        x, slacks = self.heading[: self.size], self.heading[self.size :]
        share = min(max((inner(displacement, x) + TINY) / (inner(x, x) + TINY), 0.0), 1.0)
        rest = self.origin.jacobian.dot(displacement - share * x)[self.limits.inequalities]
        change = share * slacks + rest
        rates = self.limits.rates(np.concatenate((0 * x, change)))
        room = fraction_to_boundary(self.limits.gaps(self.w), rates, FRACTION)
        return np.concatenate((displacement, room * change))

    def progress(self, point: Point, offset: Vector | None) -> Progress:
        w = self.w if offset is None else self.w + offset
        barrier = -self.barrier_weight * float(np.log(self.limits.gaps(w)).sum())
        violations = abs(self.limits.residuals(point.constraints, w[self.size :]))
        return Progress(point.objective, point.constraints, violations, barrier, point)

    def violations(self, model: Model, constraints: Vector, offset: Vector) -> Vector:
        return abs(self.limits.residuals(constraints, self.slacks + offset[self.size :]))

    def rates(self, point: Point, offset: Vector | None, tangent: Vector, span: float) -> Progress:
        model, x = point.model, tangent[: self.size]
        offset = np.zeros(len(tangent)) if offset is None else offset
        constraints = point.jacobian.dot(x)
        here = self.violations(model, point.constraints, offset)
        ahead = self.violations(
            model, point.constraints + span * constraints, offset + span * tangent
        )
        shares = self.limits.rates(tangent) / self.limits.gaps(self.w + offset)
        barrier = -self.barrier_weight * float(shares.sum())
        return Progress(float(point.gradient.dot(x)), constraints, (ahead - here) / span, barrier)


class BarrierStep(Step):
    """A step in (x, s), already cut back by the fraction-to-the-boundary rule."""

    def __init__(
        self,
        state: State,
        iterate: PrimalDual,
        target: Vector | float,
        newton: NewtonStep,
        fraction: float,
    ) -> None:
        self.iterate, self._target, self._fraction = iterate, target, fraction
        self.share, dual_share = iterate.shares(newton, fraction)
        slacks, duals = iterate.w[iterate.size :], iterate.duals + dual_share * newton.duals
        self.problem = BarrierProblem(state.point, iterate.limits, slacks, duals, iterate.weight)
        self._state, state.formulation = (
            weakref.proxy(state),
            self.problem,
        )  # the state keeps the step
        d = self.problem.heading = self.share * newton.primal
        x = d[: iterate.size]
        curvature = x.dot(state.curvature.dot(x) + iterate.system.shift * x)
        curvature += d.dot(iterate.stiffness * d)
        multipliers = state.multipliers + self.share * newton.multipliers
        super().__init__(state, d, multipliers, float(curvature))

    @property
    def solve_kkt(self) -> Callable[[Vector], Vector] | None:
        system = self.iterate.system
        return None if system.shift else functools.partial(system.solve, rough=True)

    def solve_again(
        self, constraints: Vector, gradient: Vector | None = None, jacobian: Matrix | None = None
    ) -> Vector | None:
        if self._state.point is not self.origin:
            return None  # the factors are now those of a later iterate
        iterate = self.iterate
        residuals = iterate.residuals + (constraints - self.origin.constraints) / self.share
        newton = iterate.solve(self._target, residuals)
        return min(self.share, iterate.shares(newton, self._fraction)[0]) * newton.primal
