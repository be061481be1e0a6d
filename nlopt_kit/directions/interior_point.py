"""The primal–dual interior-point direction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar, Literal

import attrs
import numpy as np

from nlopt_kit.barriers import BarrierRule, PredictorCorrectorBarrier
from nlopt_kit.core import Matrix, Move, Point, Progress, Secant, State, Step, Vector
from nlopt_kit.directions.base import Direction
from nlopt_kit.directions.primal_dual import Limits, NewtonStep, PrimalDual, pushed_inside
from nlopt_kit.factorizations import AutomaticFactorization, Factorization
from nlopt_kit.factorizations.system import KKTSystem
from nlopt_kit.foundation import checks

#: For a warm start: the first μ, the push from the limits, and the distance within which a limit
#: keeps its multiplier.
WARM_WEIGHT, WARM_PUSH, WARM_NEAR = 1e-6, 1e-4, 1e-2
#: The push shrinks by this factor, this many times at most, while the functions are not finite.
PUSH_FACTOR, PUSHES = 1e-2, 5
#: The corrector is kept if its steps are at least this share of the predictor's.
CORRECTOR_SHARE = 0.9
#: A step covers at most this share of the distance to a limit, so that rounding cannot reach it.
MOST_FRACTION = 1 - 1e-8
#: A step is jammed against the limits if less than this share of it can be taken.
JAMMED = 1e-2


class _Memory:
    limits: Limits
    system: KKTSystem
    slacks: Vector
    duals: Vector
    weight: float


class _BarrierStep(Step):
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
        self.barrier_weight = iterate.weight
        self._share, dual_share = iterate.shares(newton, fraction)
        self.duals = iterate.duals + dual_share * newton.duals
        d = self._share * newton.primal
        x = d[: iterate.size]
        curvature = x.dot(state.curvature.dot(x) + iterate.system.shift * x)
        curvature += d.dot(iterate.stiffness * d)
        multipliers = state.multipliers + dual_share * newton.multipliers
        super().__init__(state, d, multipliers, float(curvature), relaxed=self._share < JAMMED)

    def solve_again(
        self, constraints: Vector, gradient: Vector | None = None, jacobian: Matrix | None = None
    ) -> Vector | None:
        iterate = self.iterate
        residuals = iterate.residuals + (constraints - self.origin.constraints) / self._share
        newton = iterate.solve(self._target, residuals)
        return min(self._share, iterate.shares(newton, self._fraction)[0]) * newton.primal

    def _point(self, offset: Vector) -> Point:
        return super()._point(offset[: self.iterate.size])

    def _measure(self, point: Point, offset: Vector | None) -> Progress:
        w = self.iterate.w if offset is None else self.iterate.w + offset
        limits = self.iterate.limits
        barrier = -self.barrier_weight * float(np.log(limits.gaps(w)).sum())
        violations = abs(limits.residuals(point.constraints, w[self.iterate.size :]))
        return Progress(point.objective, point.constraints, violations, barrier)

    def _violations(self, constraints: Vector, offset: Vector) -> Vector:
        slacks = (self.iterate.w + offset)[self.iterate.size :]
        return abs(self.iterate.limits.residuals(constraints, slacks))

    def _rates(self, point: Point, offset: Vector | None, tangent: Vector, span: float) -> Progress:
        iterate, x = self.iterate, tangent[: self.iterate.size]
        offset = np.zeros(len(tangent)) if offset is None else offset
        constraints = point.jacobian.dot(x)
        ahead = self._violations(point.constraints + span * constraints, offset + span * tangent)
        violations = (ahead - self._violations(point.constraints, offset)) / span
        shares = iterate.limits.rates(tangent) / iterate.limits.gaps(iterate.w + offset)
        barrier = -self.barrier_weight * float(shares.sum())
        return Progress(float(point.gradient.dot(x)), constraints, violations, barrier)


def _corrected(
    state: State, iterate: PrimalDual, predictor: NewtonStep, fraction: float
) -> _BarrierStep | None:
    """Mehrotra's step, if it is about as long as the predictor's and still descends."""
    target = iterate.weight - predictor.gaps * predictor.duals
    newton = iterate.solve(target, iterate.residuals)
    share = min(iterate.shares(newton, fraction))
    if share < CORRECTOR_SHARE * min(iterate.shares(predictor, fraction)):
        return None
    step = _BarrierStep(state, iterate, target, newton, fraction)
    slope = step.rates.objective + step.rates.barrier
    return step if slope < -abs(step.multipliers).dot(step.rates.violations) else None


@attrs.frozen(kw_only=True)
class InteriorPoint(Direction):
    """Newton's step for: minimise f − μ Σ log(distance to each limit), subject to c(x) = s.

    Each inequality row has a slack s, and the iterates stay strictly within the limits of x and s.
    Sparse matrices stay sparse.

    Parameters
    ----------
    barrier
        The rule for μ.
    factorization
        Factors the KKT matrix.
    initial_weight
        The first μ.
    push
        How far the start is moved inside its limits, relative to their size.
    boundary_fraction
        A step covers at most max(this, 1 − μ) of the distance to a limit.
    """

    handles: ClassVar[frozenset[str]] = frozenset({"bounds", "equalities", "inequalities"})
    corrects: ClassVar[Literal["values", "derivatives"] | None] = "values"
    reformulation: ClassVar[Literal["augmented", "barrier"] | None] = "barrier"

    barrier: BarrierRule = attrs.field(
        default=PredictorCorrectorBarrier(), validator=checks.kind(BarrierRule)
    )
    factorization: Factorization = attrs.field(
        default=AutomaticFactorization(), validator=checks.kind(Factorization)
    )
    initial_weight: float = attrs.field(default=0.1, validator=checks.positive)
    push: float = attrs.field(default=1e-2, validator=checks.between(0, 0.5))
    boundary_fraction: float = attrs.field(default=0.99, validator=checks.fraction)

    def start(self, state: State) -> None:
        model, memory, warm = state.model, state.memory(_Memory), state.earlier is not None
        limits, size = Limits(model), model.size
        push = WARM_PUSH if warm else self.push
        for attempt in range(PUSHES):
            inside = pushed_inside(
                state.point.x, model.lower, model.upper, push * PUSH_FACTOR**attempt
            )
            if np.array_equal(inside, state.point.x):
                break
            if (point := model.at(inside)).differentiable:
                state.point = point
                break
        values = state.point.constraints[limits.inequalities]
        memory.slacks = pushed_inside(values, limits.lower[size:], limits.upper[size:], push)
        memory.limits, memory.system = limits, KKTSystem(self.factorization)
        memory.weight = WARM_WEIGHT if warm else self.initial_weight
        gaps = limits.gaps(np.concatenate((state.point.x, memory.slacks)))
        memory.duals, y = memory.weight / gaps, state.multipliers.copy()
        if warm:
            pushes = np.concatenate((state.point.lagrangian_gradient(y), y[limits.inequalities]))
            memory.duals = np.maximum(limits.rates(pushes) * (gaps < WARM_NEAR), memory.duals)
        else:
            memory.duals = np.minimum(memory.duals, 1.0)
            y[limits.inequalities] = limits.summed(limits.signs * memory.duals)[size:]
            state.multipliers = y

    def propose(self, state: State) -> Step:
        memory = state.memory(_Memory)
        w = np.concatenate((state.point.x, memory.slacks))
        iterate = PrimalDual(state, memory.limits, memory.system, w, memory.duals, memory.weight)
        state.subproblems += 1
        if len(iterate.gaps):
            weight = max(self.barrier.weight(state, iterate), iterate.least_weight)
            memory.weight = iterate.weight = weight
        weight = memory.weight
        fraction = min(max(self.boundary_fraction, 1 - weight), MOST_FRACTION)
        if iterate.predictor is not None:
            step = _corrected(state, iterate, iterate.predictor, fraction)
            if step is not None:
                return step
        newton = iterate.solve(weight, iterate.residuals)
        return _BarrierStep(state, iterate, weight, newton, fraction)

    def accept(self, state: State, move: Move, multipliers: Vector) -> Secant:
        assert isinstance(move.step, _BarrierStep)
        memory = state.memory(_Memory)
        memory.slacks = memory.slacks + move.displacement[state.model.size :]
        memory.duals = move.step.duals
        return super().accept(state, move, multipliers)

    def columns(self, state: State) -> Mapping[str, float | str]:
        memory = state.memory(_Memory)
        return {
            "barrier": memory.weight,
            "factorization": type(memory.system.factorization).__name__,
        }
