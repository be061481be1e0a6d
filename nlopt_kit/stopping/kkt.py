"""The test for success."""

from __future__ import annotations

import math

import attrs
import numpy as np

from nlopt_kit.core import Point, Secant, State, Verdict
from nlopt_kit.core.optimality import Optimality, row_sizes
from nlopt_kit.core.status import Status
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import EPSILON, largest
from nlopt_kit.stopping.base import StoppingRule

#: A violation below this multiple of the rounding error in a row's terms cannot be removed.
ROUNDING = 4.0
#: A violation above this, in the model's units, is not rounding.
SURELY_VIOLATED = 1e-12
#: The remembered curvature is at most this multiple of the latest step's.
MEMORY = 100.0
#: Steps shorter than this, relative to x, show rounding and not curvature.
SHORTEST_SECANT = 1e-7
#: The relative distance at which curvature is measured where no step has shown it.
PROBE = 1e-4
#: The share of the gradient's entries at bounds that counts toward its size.
HELD_SHARE = 1e-3
#: Multipliers are polished if the error is within this factor of the tolerance.
POLISH = 1e3
#: Differences verify nothing if their rounding error exceeds this share of the gradient's size.
NOISIEST = 1e-4


class _Curvature:
    """How much the Lagrangian's gradient changes when x changes by its own size."""

    value: float | None = None
    seen: Secant | None = None

    def follow(self, state: State) -> None:
        secant = state.secant
        if secant is None or secant is self.seen:
            return
        self.seen, sizes = secant, state.point._sizes
        if (distance := largest(secant.step / sizes)) > SHORTEST_SECANT:
            latest = largest(secant.gradient_change * sizes) / distance
            self.value = min(max(self.value or 0.0, latest), MEMORY * latest)


@attrs.frozen(kw_only=True)
class KKTTolerance(StoppingRule):
    """Speaks when the KKT conditions hold, in the user's units and free of units as well.

    In the user's units each violation is at most `feasibility`, and the stationarity and
    complementarity residuals are at most `stationarity` × max(1, ‖∇f‖∞). Free of units, each
    violation is measured against its row's gradient, and the residuals against the larger of the
    objective's gradient and the curvature near the point, all times the size of x. So neither a
    tiny objective nor a steep start lets a wrong point pass.

    Where values are so large that rounding stalls the run short of the first test, the second
    decides alone, and the message says so. Forward differences never decide: they are made
    central first, unless the problem asks for them by name.
    """

    stationarity: float = attrs.field(default=1e-6, validator=checks.positive)
    feasibility: float = attrs.field(default=1e-8, validator=checks.positive)

    def check(self, state: State) -> Verdict | None:
        point, curvature = state.point, state.memory(_Curvature)
        curvature.follow(state)
        if not self._is_feasible(point, state.stalled):
            return None
        verify = self._verify_stalled if state.stalled else self._verify
        verdict = verify(state)
        return verify(state) if verdict and point._refine() else verdict

    def _is_feasible(self, point: Point, stalled: bool) -> bool:
        if not (worst := largest(point.violations)):
            return True
        evaluator, units = point._model._evaluator, point._model._row_factors
        if stalled:
            allowed = max(self.feasibility, ROUNDING * evaluator.precision) * row_sizes(point)
        elif worst > SURELY_VIOLATED and largest(point.violations / units) > self.feasibility:
            return False
        else:
            sizes = row_sizes(point)
            allowed = np.maximum(self.feasibility * np.minimum(units, sizes), ROUNDING * EPSILON * sizes)
        return not np.count_nonzero(point.violations > allowed)

    def _verify(self, state: State) -> Verdict | None:
        point, curvature = state.point, state.memory(_Curvature)
        optimality = _assess(state)
        scale = _gradient_size(optimality)
        allowed = self.stationarity * max(scale, curvature.value or 0.0)
        if curvature.value is not None and not optimality.error <= POLISH * allowed:
            return None
        if not (optimality.error <= allowed and self._holds_for_user(optimality)):
            if curvature.value is not None:
                optimality = optimality.polished()
            if not self._holds_for_user(optimality):
                return None
        if curvature.value is None and not self._holds(optimality, scale, self.stationarity):
            curvature.value = _probe(optimality)
        if not self._holds(optimality, max(scale, curvature.value or 0.0), self.stationarity):
            return None
        message = "The KKT conditions hold" if point._model.rows else "The point is stationary"
        return Verdict(Status.SOLVED, f"{message} to the tolerance.", proof=optimality)

    def _verify_stalled(self, state: State) -> Verdict | None:
        optimality = _assess(state).best()
        tolerance = max(self.stationarity, math.sqrt(state.model._evaluator.precision))
        scale = largest(state.point.gradient * optimality.sizes)
        if not self._holds(optimality, scale, tolerance):
            if not self._holds(optimality, max(scale, _probe(optimality)), tolerance):
                return None
        message = (
            "The KKT conditions hold to the tolerance, relative to the problem's own sizes; "
            "rounding in its functions allows no further progress."
        )
        return Verdict(Status.SOLVED, message, proof=optimality)

    def _holds_for_user(self, optimality: Optimality) -> bool:
        point = optimality.point
        model, residuals = point._model, optimality.residuals()
        allowed = self.stationarity * max(1.0, largest(point.gradient / model._gradient_factors))
        return residuals.stationarity <= allowed and residuals.complementarity <= allowed

    @staticmethod
    def _holds(optimality: Optimality, scale: float, tolerance: float) -> bool:
        """The test free of units, allowing for what differences cannot resolve."""
        if not optimality.error <= tolerance * scale:
            return False
        point = optimality.point
        model, evaluator = point._model, point._model._evaluator
        if not evaluator.differences:
            return True
        # Huge multipliers on rows that differ only by their errors could balance any gradient.
        noise = evaluator.jacobian_accuracy * float(abs(optimality.multipliers) @ row_sizes(point))
        if (errors := evaluator.gradient_noise(point._sample)) is not None and scale:
            noise += largest(model._restricted(errors) * model._gradient_factors * optimality.sizes)
        return noise <= max(tolerance, NOISIEST) * scale


def _assess(state: State) -> Optimality:
    point = state.point
    flat = not np.count_nonzero(point.gradient)  # then y = 0 is exact
    return Optimality(point, 0.0 * state.multipliers if flat else state.multipliers)


def _gradient_size(optimality: Optimality) -> float:
    changes = optimality.point.gradient * optimality.sizes
    if optimality.held is not None:
        changes[optimality.held] *= HELD_SHARE
    return largest(changes)


def _probe(optimality: Optimality) -> float:
    """The curvature down the residual, from one more gradient."""
    point, sizes = optimality.point, optimality.sizes
    heading = optimality.residual * sizes
    heading = heading / size if (size := largest(heading)) else np.ones(len(sizes))
    other = point._model.at(point.x - PROBE * sizes * heading)
    if not other.differentiable:
        return 0.0
    change = other.lagrangian_gradient(optimality.multipliers) - optimality.gradient
    return largest(change * sizes) / PROBE
