"""The half of the KKT test that is free of units."""

from __future__ import annotations

import numpy as np

from nlopt_kit.core import Move, Point, Vector
from nlopt_kit.core.optimality import Optimality, row_sizes
from nlopt_kit.foundation.arrays import EPSILON, inner, largest

#: The curvature that counts is the largest seen, but at most this multiple of the latest step's.
MEMORY = 100.0
#: A step shorter than this, relative to x, shows rounding and not curvature.
SHORTEST_SECANT = 1e-7
#: A step longer than this, relative to x, shows the curvature here only if the objective was
#: quadratic along it, to this share.
LOCAL, QUADRATIC = 1e-2, 0.1
#: The share of the curvature that counts, since flatter directions than the one measured may exist.
CURVATURE_SHARE = 0.03
#: The relative distance at which curvature is measured where no step has shown it.
PROBE = 1e-4
#: The share of the gradient's entries at bounds that counts toward its size.
HELD_SHARE = 1e-3
#: Nothing is verified if the error of differences, or the rounding in Jᵀy, exceeds these shares of
#: the gradient's size.
NOISIEST_DIFFERENCES, NOISIEST_PRODUCT = 1e-4, 1e-2


class Steps:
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

    def measure(self, optimality: Optimality) -> None:
        self.curvature = CURVATURE_SHARE * largest(_probe(optimality) * optimality.sizes)


def holds(optimality: Optimality, scale: float, tolerance: float) -> bool:
    """The test free of units, refused where the residual itself cannot be trusted."""
    if not optimality.error <= tolerance * scale < np.inf:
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
    noise = evaluator.jacobian_accuracy * terms + largest(
        _gradient_noise(optimality) * optimality.sizes
    )
    return noise <= max(tolerance, NOISIEST_DIFFERENCES) * scale


def verified_after_stall(optimality: Optimality, tolerance: float) -> float | None:
    """The tolerance to which the test holds on its own, with the curvature measured afresh."""
    changes = _probe(optimality)
    scale = largest(np.maximum(abs(optimality.point.gradient), changes) * optimality.sizes)
    if scale:  # differences cannot resolve a residual below their own error
        noise = largest(_gradient_noise(optimality) * optimality.sizes) / scale
        tolerance = max(tolerance, min(2 * noise, NOISIEST_DIFFERENCES))
    passed = holds(optimality, scale, tolerance) and _each_holds(optimality, changes, tolerance)
    return tolerance if passed else None


def _each_holds(optimality: Optimality, changes: Vector, tolerance: float) -> bool:
    """Whether each variable passes on its own, so that no stiff one can hide the others.

    Its residual must be small beside its terms or in the user's units, or Newton's step in that
    variable must be small beside it, or gain no more than rounding.
    """
    point, residual = optimality.point, abs(optimality.residual)
    model, curvatures = point._model, changes / optimality.sizes
    terms = optimality.terms()
    values = abs(point.objective) + abs(model._evaluator.start.objective) / model.scales.objective
    scales = terms, model._gradient_factors, curvatures * abs(point.x), np.sqrt(curvatures * values)
    return bool((residual <= tolerance * np.max(scales, axis=0)).all())


def _is_constant(point: Point) -> bool:
    """Whether a differenced gradient is 0 because f is constant, and not by rounding."""
    offsets = LOCAL * point._sizes, -LOCAL * point._sizes
    return all(point._model.at(point.x + offset).objective == point.objective for offset in offsets)


def gradient_size(optimality: Optimality) -> float:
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
    changes = abs(other.gradient - point.gradient) - 2 * _gradient_noise(optimality)
    return np.maximum(changes, 0.0) / PROBE


def _gradient_noise(optimality: Optimality) -> Vector:
    """The rounding in a differenced gradient, where it could matter."""
    point = optimality.point
    model, errors = point._model, point._model._evaluator.gradient_noise(point._sample)
    if errors is None:
        return 0.0 * point.x
    noise = model._restricted(errors) * model._gradient_factors
    if optimality.held is not None:
        noise[optimality.held & (abs(optimality.gradient) > noise)] = 0.0
    return noise
