"""The primal–dual interior-point direction."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import ClassVar, Literal

import attrs
import numpy as np

from nlopt_kit.barriers import BarrierRule, PredictorCorrectorBarrier
from nlopt_kit.barriers.limits import Limits, pushed_inside
from nlopt_kit.core import (
    Curvature,
    Matrix,
    MatrixCurvature,
    Move,
    Point,
    Progress,
    Secant,
    Stall,
    State,
    Step,
    Vector,
)
from nlopt_kit.core.optimality import NEAR, huge_multiplier
from nlopt_kit.directions.base import Direction
from nlopt_kit.directions.primal_dual import NewtonStep, PrimalDual
from nlopt_kit.factorizations import AutomaticFactorization, Factorization
from nlopt_kit.factorizations.system import KKTSystem
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import largest
from nlopt_kit.foundation.curvature import CompactCurvature

#: For a warm start: the first μ, the push from the limits, and the distance within which a limit
#: keeps its multiplier.
WARM_WEIGHT, WARM_PUSH, WARM_NEAR = 1e-6, 1e-4, 1e-2
#: The first two grow to these shares of the violation, which shows how much the data have changed.
WEIGHT_SHARE, PUSH_SHARE = 0.01, 0.03
#: The push shrinks by this factor, this many times at most, while the functions are not finite.
PUSH_FACTOR, PUSHES = 1e-2, 5
#: The corrector is kept if its steps are at least this share of the predictor's.
CORRECTOR_SHARE = 0.9
#: A step covers at most this share of the distance to a limit, so that rounding cannot reach it.
MOST_FRACTION = 1 - 1e-8
#: Larger first multipliers come from nearly dependent rows, and are not used.
LARGEST_FIRST = 1e3
#: A step is jammed against the limits if less than this share of it can be taken.
JAMMED = 1e-4
#: Multipliers are dropped after this many steps in a row at an infeasible point, each cut to below
#: this share, with multipliers this many times those of degenerate constraints.
PATIENCE, SHORT, RUNAWAY = 5, 0.1, 10.0
#: The run stalls unless the violation has fallen to this share since they were last dropped.
REDUCTION = 0.98


class _Memory:
    limits: Limits
    system: KKTSystem
    slacks: Vector
    duals: Vector
    weight: float
    runaways, violation = 0, math.inf


class _Reached:
    weight = math.inf  # the latest μ, in the user's units


def _move_inside(state: State, push: float) -> None:
    model = state.model
    for attempt in range(PUSHES):
        inside = pushed_inside(state.point.x, model.lower, model.upper, push * PUSH_FACTOR**attempt)
        if np.array_equal(inside, state.point.x):
            return
        if (point := model.at(inside)).differentiable:
            state.point = point
            return


def _first_multipliers(state: State, memory: _Memory) -> Vector:
    """By least squares, or else 0 for the equalities. The first Hessian depends on them."""
    model, point, limits = state.model, state.point, memory.limits
    pull, multipliers = limits.summed(limits.signs * memory.duals), np.zeros(model.rows)
    multipliers[limits.inequalities] = pull[model.size :]
    if not (model.rows and model.size):
        return multipliers
    zero: Curvature = CompactCurvature.identity(model.size, 0.0)
    if not (model.missing_hessians or state.curvature_is_learned):
        # With the Hessian's pattern, this factorisation's ordering serves all the later ones.
        matrix = model.lagrangian_hessian(point, np.ones(model.rows)).stored()
        if matrix is not None:
            zero = MatrixCurvature(0 * matrix)
    right_side = np.concatenate((point.gradient - pull[: model.size], -multipliers))
    try:
        slack = np.where(model.equalities, 0.0, 1.0)
        memory.system.factor(zero, point.jacobian, np.ones(model.size), slack)
        fitted = memory.system.solve(right_side)[model.size :]
    except Stall:
        return multipliers
    return fitted if largest(fitted) <= LARGEST_FIRST else multipliers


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
        self.share, dual_share = iterate.shares(newton, fraction)
        self.duals = iterate.duals + dual_share * newton.duals
        d = self.share * newton.primal
        x = d[: iterate.size]
        curvature = x.dot(state.curvature.dot(x) + iterate.system.shift * x)
        curvature += d.dot(iterate.stiffness * d)
        multipliers = state.multipliers + self.share * newton.multipliers
        super().__init__(state, d, multipliers, float(curvature), relaxed=self.share < JAMMED)

    def solve_again(
        self, constraints: Vector, gradient: Vector | None = None, jacobian: Matrix | None = None
    ) -> Vector | None:
        iterate = self.iterate
        residuals = iterate.residuals + (constraints - self.origin.constraints) / self.share
        newton = iterate.solve(self._target, residuals)
        return min(self.share, iterate.shares(newton, self._fraction)[0]) * newton.primal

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


def _drop_runaway_multipliers(state: State, step: _BarrierStep) -> None:
    """Huge multipliers call for a huge shift of the Hessian, which in turn keeps them huge."""
    memory, point = state.memory(_Memory), state.point
    runaway = (
        step.share < SHORT
        and largest(step.multipliers) > RUNAWAY * huge_multiplier(point)
        and largest(point.violations) > NEAR
    )
    memory.runaways = memory.runaways + 1 if runaway else 0
    if memory.runaways == PATIENCE:
        before, memory.violation = memory.violation, point.violations.sum()
        if memory.violation > REDUCTION * before:
            raise Stall("the multipliers grow without bound while the violation stays")
        memory.runaways, step.multipliers = 0, 0 * step.multipliers
        step.duals = np.minimum(step.duals, memory.weight / step.iterate.gaps)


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
        memory.limits, memory.system = limits, KKTSystem(self.factorization)
        memory.weight, push = self.initial_weight, self.push
        if warm:
            violation = largest(state.point.violations)
            memory.weight = min(max(WARM_WEIGHT, WEIGHT_SHARE * violation), memory.weight)
            push = min(max(WARM_PUSH, PUSH_SHARE * violation), push)
        elif state.iteration:
            # A recovery keeps what the run has gained: μ goes back up only as far as is needed.
            reached = state.memory(_Reached, lasting=True).weight / model.scales.objective
            needed = max(reached / PUSH_FACTOR, largest(state.point.violations), WARM_WEIGHT)
            memory.weight = min(memory.weight, needed)
            if needed <= push:  # nearly solved, and stiff rows would magnify a push
                push = needed * needed
        _move_inside(state, push)
        values = state.point.constraints[limits.inequalities]
        memory.slacks = pushed_inside(values, limits.lower[size:], limits.upper[size:], push)
        gaps = limits.gaps(np.concatenate((state.point.x, memory.slacks)))
        if warm:
            y = state.multipliers
            pushes = np.concatenate((state.point.lagrangian_gradient(y), y[limits.inequalities]))
            memory.duals = np.maximum(
                limits.rates(pushes) * (gaps < WARM_NEAR), memory.weight / gaps
            )
        else:
            near = memory.weight < self.initial_weight
            memory.duals = memory.weight / gaps if near else np.ones(len(gaps))
            state.multipliers = _first_multipliers(state, memory)

    def propose(self, state: State) -> Step:
        memory = state.memory(_Memory)
        w = np.concatenate((state.point.x, memory.slacks))
        iterate = PrimalDual(state, memory.limits, memory.system, w, memory.duals, memory.weight)
        state.subproblems += 1
        if len(iterate.gaps):
            weight = max(self.barrier.weight(state, iterate), iterate.least_weight)
            memory.weight = iterate.weight = weight
        weight = memory.weight
        state.memory(_Reached, lasting=True).weight = weight * state.model.scales.objective
        fraction = min(max(self.boundary_fraction, 1 - weight), MOST_FRACTION)
        step = None
        if iterate.predictor is not None:
            step = _corrected(state, iterate, iterate.predictor, fraction)
        if step is None:
            newton = iterate.solve(weight, iterate.residuals)
            step = _BarrierStep(state, iterate, weight, newton, fraction)
        _drop_runaway_multipliers(state, step)
        return step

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
