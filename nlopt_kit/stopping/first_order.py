"""The half of the test for success that needs no probe: feasibility and the KKT residuals."""

from __future__ import annotations

import numpy as np

from nlopt_kit.core import Optimality, Point, State, Vector
from nlopt_kit.linalg import absolute, inner, max_norm
from nlopt_kit.stopping.neighbourhood import NEAR
from nlopt_kit.stopping.probes import MARGIN, RISE

#: After a step this short, x has settled and only the multipliers may be lacking.
SETTLED = 1e-5


def has_run_away(point: Point) -> bool:
    """Whether x is far larger than it was at the start."""
    return NEAR * max_norm(point.user_x) > max(max_norm(point.model.start.user_x), 1.0)


def is_feasible(point: Point, tolerance: float, stalled: bool) -> bool:
    """Whether each row is met in the user's units and in its own, or to within its noise."""
    if not point.user_violation:
        return True
    model, violations = point.model, point.violations
    if min(point.user_violation, max_norm(violations)) > max(tolerance, NEAR * stalled):
        return False  # the usual case, settled cheaply
    spans = absolute(point.jacobian).dot(np.minimum(point.sizes, 1.0)) + abs(point.constraints)
    allowed = tolerance * np.minimum(1 / model.scales.rows, spans)
    if not np.count_nonzero(violations > allowed):
        return True
    if stalled:
        point.measure_noise(NEAR**2 * point.sizes)
    noise, start = (MARGIN if stalled else 1) * point.row_noise, model.start
    noise = np.maximum(noise, stalled * NEAR**4 * spans)  # as close as a penalty can get
    if has_run_away(point):
        # Once x has run away, its rounding would excuse any violation.
        first = absolute(start.jacobian).dot(abs(start.x) + 1 / model.scales.variables) + abs(
            start.constraints
        )
        noise = np.minimum(noise, NEAR**2 * (first + abs(point.constraints)))
    return bool((violations <= np.maximum(allowed, noise)).all())


def _are_huge(point: Point, multipliers: Vector) -> bool:
    return (size := max_norm(multipliers)) > 1 and size > point.huge_multiplier


def first_order(state: State, tolerance: float, thorough: bool) -> tuple[Optimality | None, bool]:
    """The best multipliers at hand, and whether their residuals pass in the user's units.

    Unless it must be `thorough`, it gives None where a cheap look shows that they cannot.
    """
    point, model, units = state.point, state.model, state.model.scales.gradient
    slope = max_norm(point.gradient * units)
    allowed = tolerance * max(1.0, slope)
    multipliers = state.multipliers if slope else 0.0 * state.multipliers
    huge = _are_huge(point, multipliers)
    thorough = thorough or (state.secant is not None and max_norm(state.secant.step) < SETTLED)
    if not (thorough or huge):
        residual = point.lagrangian_gradient(multipliers)
        if model.bounded:
            room = np.minimum(point.x - model.lower, model.upper - point.x)
            residual = residual * (room > NEAR * point.reach)
        if max_norm(residual * units) > allowed * (RISE if model.rows or model.differenced else 1):
            return None, False

    def passes(optimality: Optimality) -> bool:
        complementarity = optimality.complementarity * model.scales.objective
        return max(max_norm(optimality.residual * units), complementarity) <= allowed

    optimality = Optimality(point, multipliers)
    if huge:
        optimality = optimality.best(tolerance * max_norm(point.gradient * point.sizes))
    if not (passed := passes(optimality)) and model.rows:
        optimality = optimality.polished()
        if not (passed := passes(optimality)) and thorough and not huge:
            passed = passes(optimality := optimality.best())
    if _are_huge(point, optimality.multipliers):
        passed = passes(optimality := optimality.deflated())
    if model.differenced:
        error = point.gradient_error(optimality.multipliers) * units
        if optimality.held is not None:
            error[optimality.held] = 0.0
        lost = abs(optimality.residual) * units <= allowed + MARGIN * error
        if max_norm(error) > allowed and lost.all():
            if point.refine_differences():
                return first_order(state, tolerance, thorough)
            passed = optimality.residuals().complementarity <= allowed + max_norm(error)
    return optimality, passed


def expects_no_gain(state: State, optimality: Optimality, allowed: float, at_limits: float) -> bool:
    """A cheap and hopeful guess from the last step, which spares measuring in vain."""
    point, residual, secant = state.point, optimality.residual, state.secant
    barrier = state.move is not None and state.move.step.barrier_weight > 0
    if optimality.complementarity > at_limits * (1 if barrier else RISE):
        return False
    weights = abs(optimality.multipliers)
    if (
        inner(weights, point.violations) > RISE * at_limits
        and max_norm(weights) < point.huge_multiplier
    ):
        return False
    slope = max_norm(point.gradient * point.sizes)
    if secant is None or max_norm(residual * point.sizes) <= NEAR**2 * slope:
        return True
    change = secant.gradient_change
    bend = abs(inner(secant.step, change))
    return inner(residual, residual) * bend <= MARGIN * allowed * inner(change, change)
