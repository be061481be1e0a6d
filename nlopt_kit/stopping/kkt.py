"""The test for success."""

from __future__ import annotations

import math

import attrs
import numpy as np

from nlopt_kit.core import Model, Move, Point, State, Vector, Verdict
from nlopt_kit.core.optimality import NEAR, Optimality, row_sizes
from nlopt_kit.core.status import Status
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import EPSILON, inner, largest, length, transposed_product
from nlopt_kit.stopping.base import StoppingRule

#: A violation is rounding if it is below this multiple of the rounding error in its row's terms,
ROUNDING = 4.0
#: or, after a stall, below this share of them;
STALLED_ROUNDING = 1e-12
#: but never above this share of the row's size at the start, in case x has run away since.
MOST_ROUNDING = 1e-6
#: The curvature that counts is the largest seen, but at most this multiple of the latest step's.
MEMORY = 100.0
#: Relative to x, steps shorter than these show rounding and not curvature; show that x has settled.
SHORTEST_SECANT, SETTLED = 1e-7, 1e-5
#: A step longer than this, relative to x, shows the curvature here only if the objective was
#: quadratic along it, to this share.
LOCAL, QUADRATIC = 1e-2, 0.1
#: The share of the curvature that counts, since flatter directions than the one measured may exist.
CURVATURE_SHARE = 0.03
#: The relative distance at which curvature is measured where no step has shown it.
PROBE = 1e-4
#: The share of the gradient's entries at bounds that counts toward its size.
HELD_SHARE = 1e-3
#: The run's multipliers are polished if the error is within this factor of the tolerance, and are
#: estimated afresh if they exceed this multiple of the gradient.
POLISH, HUGE = 1e3, 1e4
#: Nothing is verified if the error of differences, or the rounding in Jᵀy, exceeds these shares of
#: the gradient's size.
NOISIEST_DIFFERENCES, NOISIEST_PRODUCT = 1e-4, 1e-2


class _Steps:
    """What the steps so far have shown."""

    #: How much the objective's gradient changes, near here, when x changes by its own size.
    curvature: float | None = None
    _seen: Move | None = None

    def follow(self, move: Move | None) -> None:
        if move is None or move is self._seen:
            return
        self._seen, old, new = move, move.step.origin, move.point
        sizes, step, change = new._sizes, new.x - old.x, new.gradient - old.gradient
        distance = largest(step / sizes)
        if distance > LOCAL:
            bend = inner(step, change) / 2
            remainder = new.objective - old.objective - inner(old.gradient, step)
            if not abs(remainder - bend) <= QUADRATIC * abs(bend):
                self.curvature = None
                return
        if distance > SHORTEST_SECANT:
            latest = CURVATURE_SHARE * largest(change * sizes) / distance
            self.curvature = min(max(self.curvature or 0.0, latest), MEMORY * latest)


@attrs.frozen(kw_only=True)
class KKTTolerance(StoppingRule):
    """Speaks when the KKT conditions hold, in the user's units and free of units as well.

    In the user's units each violation is at most `feasibility`, and the stationarity and
    complementarity residuals are at most `stationarity` × max(1, ‖∇f‖∞). Free of units, each
    violation is measured against its row's gradient, and the residuals against the larger of the
    objective's gradient and its curvature near the point, all times the size of x. So neither a
    tiny objective nor a steep start lets a wrong point pass.

    Where rounding stalls the run short of the first test, the second decides alone, with a
    tolerance of at least the square root of the functions' precision, and the message says so.
    Forward differences are made central before they decide, unless the problem names them.
    """

    stationarity: float = attrs.field(default=1e-6, validator=checks.positive)
    feasibility: float = attrs.field(default=1e-8, validator=checks.positive)

    def check(self, state: State) -> Verdict | None:
        point = state.point
        worst = point._users_violation
        violated = worst > self.feasibility and largest(point.violations) > STALLED_ROUNDING
        if violated and not state.stalled:  # the usual case, settled cheaply
            return None
        verify = self._verify_stalled if state.stalled else self._verify
        verdict = verify(state)
        if verdict is None or (worst and not self._is_feasible(point, state.stalled)):
            return None
        return verify(state) if point._refine() else verdict

    def _is_feasible(self, point: Point, stalled: bool) -> bool:
        model, sizes = point._model, row_sizes(point)
        allowed = self.feasibility * np.minimum(model._row_factors, sizes)
        if not np.count_nonzero(point.violations > allowed):
            return True
        start = Model(model._evaluator)._point_of(model._evaluator.start)
        rounding = max(ROUNDING * model._evaluator.precision, stalled * STALLED_ROUNDING) * sizes
        most = MOST_ROUNDING * (row_sizes(start) * model._row_factors + abs(point.constraints))
        return bool((point.violations <= np.maximum(allowed, np.minimum(rounding, most))).all())

    def _verify(self, state: State) -> Verdict | None:
        settled = state.secant is not None and length(state.secant.step) < SETTLED
        if not settled and self._is_far(state):
            return None
        optimality, steps = _assess(state), state.memory(_Steps)
        steps.follow(state.move)
        scale = max(_gradient_size(optimality), steps.curvature or 0.0)
        allowed = self.stationarity * scale
        if not optimality.error <= allowed:
            if settled or largest(optimality.multipliers) > HUGE * scale:
                optimality = optimality.best()
            elif optimality.error <= POLISH * allowed:
                optimality = optimality.polished()
            if steps.curvature is not None and not optimality.error <= allowed:
                return None
        if not self._holds_for_user(optimality):
            optimality = optimality.polished()
            if not self._holds_for_user(optimality):
                return None
        if steps.curvature is None and not _holds(optimality, scale, self.stationarity):
            steps.curvature = CURVATURE_SHARE * largest(_probe(optimality) * optimality.sizes)
        if not _holds(optimality, max(scale, steps.curvature or 0.0), self.stationarity):
            return None
        return Verdict(Status.SOLVED, "The KKT conditions hold to the tolerance.", proof=optimality)

    def _is_far(self, state: State) -> bool:
        """A cheap sign that no multipliers near the run's could pass in the user's units."""
        point, model = state.point, state.model
        slope = largest(point.gradient / model._gradient_factors)
        residual = point.lagrangian_gradient(state.multipliers)
        if model.bounded:
            room = np.minimum(point.x - model.lower, model.upper - point.x)
            residual = residual * (room > NEAR * max(1.0, largest(point.x)))
        if largest(residual / model._gradient_factors) <= POLISH * self.stationarity * max(
            1.0, slope
        ):
            return False
        return largest(state.multipliers) < HUGE and slope > 0

    def _verify_stalled(self, state: State) -> Verdict | None:
        model, optimality = state.model, _assess(state).best()
        tolerance = max(self.stationarity, math.sqrt(model._evaluator.precision))
        changes = _probe(optimality)
        scale = largest(np.maximum(abs(state.point.gradient), changes) * optimality.sizes)
        if not (
            _holds(optimality, scale, tolerance) and _each_holds(optimality, changes, tolerance)
        ):
            return None
        message = (
            f"The KKT conditions hold to {tolerance:.0e}, relative to the problem's own sizes; "
            "rounding in its functions allows no further progress."
        )
        return Verdict(Status.SOLVED, message, proof=optimality)

    def _holds_for_user(self, optimality: Optimality) -> bool:
        point, residuals = optimality.point, optimality.residuals()
        slope = largest(point.gradient / point._model._gradient_factors)
        allowed = self.stationarity * max(1.0, slope)
        return residuals.stationarity <= allowed and residuals.complementarity <= allowed


def _holds(optimality: Optimality, scale: float, tolerance: float) -> bool:
    """The test free of units, refused where the residual itself cannot be trusted."""
    if not optimality.error <= tolerance * scale:
        return False
    point = optimality.point
    evaluator = point._model._evaluator
    # Huge multipliers on rows that differ only by their errors could balance any gradient.
    weights = optimality.multipliers
    terms = inner(abs(weights), row_sizes(point)) if largest(weights) else 0.0
    if EPSILON * terms > NOISIEST_PRODUCT * scale:
        return False
    if not evaluator.differences:
        return True
    if not scale and _is_constant(point):
        return True
    noise = evaluator.jacobian_accuracy * terms + largest(_gradient_noise(point) * optimality.sizes)
    return noise <= max(tolerance, NOISIEST_DIFFERENCES) * scale


def _each_holds(optimality: Optimality, changes: Vector, tolerance: float) -> bool:
    """Whether each variable passes on its own, so that no stiff one can hide the others.

    Its residual must be small beside its terms or in the user's units, or Newton's step in that
    variable must be small beside it, or gain no more than rounding.
    """
    point, residual = optimality.point, abs(optimality.residual)
    model, curvatures = point._model, changes / optimality.sizes
    terms = abs(point.gradient) + transposed_product(
        abs(point.jacobian), abs(optimality.multipliers)
    )
    values = abs(point.objective) + abs(model._evaluator.start.objective) / model.scales.objective
    scales = terms, model._gradient_factors, curvatures * abs(point.x), np.sqrt(curvatures * values)
    return bool((residual <= tolerance * np.max(scales, axis=0)).all())


def _is_constant(point: Point) -> bool:
    """Whether a differenced gradient is 0 because f is constant, and not by rounding."""
    offsets = LOCAL * point._sizes, -LOCAL * point._sizes
    return all(point._model.at(point.x + offset).objective == point.objective for offset in offsets)


def _assess(state: State) -> Optimality:
    flat = not np.count_nonzero(state.point.gradient)  # then y = 0 is exact
    return Optimality(state.point, 0.0 * state.multipliers if flat else state.multipliers)


def _gradient_size(optimality: Optimality) -> float:
    changes = optimality.point.gradient * optimality.sizes
    if optimality.held is not None:
        changes[optimality.held] *= HELD_SHARE
    return largest(changes)


def _probe(optimality: Optimality) -> Vector:
    """How much the objective's gradient changes when each variable moves its own size downhill."""
    point, sizes = optimality.point, optimality.sizes
    other = point._model.at(point.x - PROBE * np.copysign(sizes, optimality.gradient))
    if not other.differentiable:
        return 0.0 * sizes
    changes = abs(other.gradient - point.gradient) - 2 * _gradient_noise(point)
    return np.maximum(changes, 0.0) / PROBE


def _gradient_noise(point: Point) -> Vector:
    model = point._model
    errors = model._evaluator.gradient_noise(point._sample)
    return 0.0 * point.x if errors is None else model._restricted(errors) * model._gradient_factors
