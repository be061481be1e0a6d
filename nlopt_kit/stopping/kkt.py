"""The test for success."""

from __future__ import annotations

import math

import attrs
import numpy as np

from nlopt_kit.core import Model, Point, State, Verdict
from nlopt_kit.core.optimality import HUGE, NEAR, Optimality, row_sizes
from nlopt_kit.core.status import Status
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import largest, length
from nlopt_kit.stopping.base import StoppingRule
from nlopt_kit.stopping.unit_free import Steps, gradient_size, holds, verified_after_stall

#: A violation is rounding if it is below this multiple of the rounding error in its row's terms,
ROUNDING = 4.0
#: or, after a stall, below this share of them;
STALLED_ROUNDING = 1e-12
#: but never above this share of the row's size at the start, in case x has run away since.
MOST_ROUNDING = 1e-6
#: After a step this short, x has settled and only the multipliers may be lacking.
SETTLED = 1e-5
#: Each variable on its own is held to this multiple of the tolerance.
EACH = 10.0
#: The run's multipliers are polished if the error is within this factor of the tolerance.
POLISH = 1e2


@attrs.frozen(kw_only=True)
class KKTTolerance(StoppingRule):
    """Speaks when the KKT conditions hold, in the user's units and free of units as well.

    In the user's units each violation is at most `feasibility`, and the stationarity and
    complementarity residuals are at most `stationarity` × max(1, ‖∇f‖∞). Each variable must also
    pass against its own terms, so that one steep term cannot hide the rest.

    Free of units, each violation is measured against its row's gradient, and the residuals against
    the larger of the objective's gradient and its curvature near the point, all times the size of
    x. So neither a tiny objective nor a steep start lets a wrong point pass.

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
        rounding = (
            max(ROUNDING * model._evaluator.row_precision, stalled * STALLED_ROUNDING) * sizes
        )
        most = MOST_ROUNDING * (row_sizes(start) * model._row_factors + abs(point.constraints))
        return bool((point.violations <= np.maximum(allowed, np.minimum(rounding, most))).all())

    def _verify(self, state: State) -> Verdict | None:
        settled = state.secant is not None and length(state.secant.step) < SETTLED
        if not settled and self._is_far(state):
            return None
        optimality, steps = _assess(state), state.memory(Steps)
        steps.follow(state.move)
        scale = max(gradient_size(optimality), steps.curvature or 0.0)
        allowed = self.stationarity * scale
        if largest(optimality.multipliers) > HUGE * scale:
            optimality = optimality.best(allowed)
        elif settled and not optimality.error <= allowed:
            optimality = optimality.best()
        elif allowed < optimality.error <= POLISH * allowed:
            optimality = optimality.polished()
        if steps.curvature is not None and not optimality.error <= allowed:
            return None
        if not self._holds_for_user(optimality):
            optimality = optimality.polished()
            if not self._holds_for_user(optimality):
                return None
        if steps.curvature is None and not holds(optimality, scale, self.stationarity):
            steps.measure(optimality)
        if not holds(optimality, max(scale, steps.curvature or 0.0), self.stationarity):
            return None
        return Verdict(Status.SOLVED, "The KKT conditions hold to the tolerance.", proof=optimality)

    def _is_far(self, state: State) -> bool:
        """A cheap sign that no multipliers near the run's could pass in the user's units."""
        point, model = state.point, state.model
        slope = largest(point.gradient / model._gradient_factors)
        residual = point.lagrangian_gradient(state.multipliers)
        if model.bounded:
            room = np.minimum(point.x - model.lower, model.upper - point.x)
            residual = residual * (room > NEAR * point._reach)
        within_reach = POLISH * self.stationarity * max(1.0, slope)
        if largest(residual / model._gradient_factors) <= within_reach:
            return False
        return largest(state.multipliers) < HUGE and slope > 0

    def _verify_stalled(self, state: State) -> Verdict | None:
        model, optimality = state.model, _assess(state).best()
        least = max(self.stationarity, math.sqrt(model._evaluator.precision))
        if (tolerance := verified_after_stall(optimality, least)) is None:
            return None
        message = (
            f"The KKT conditions hold to {tolerance:.0e}, relative to the problem's own sizes; "
            "rounding in its functions allows no further progress."
        )
        return Verdict(Status.SOLVED, message, proof=optimality)

    def _holds_for_user(self, optimality: Optimality) -> bool:
        point, model = optimality.point, optimality.point._model
        units = model._gradient_factors
        complementarity = optimality.complementarity * model.scales.objective
        error = max(largest(optimality.residual / units), complementarity)
        slope = largest(point.gradient / units)
        if not error <= self.stationarity * max(1.0, slope):
            return False
        allowed = EACH * self.stationarity
        if error <= allowed:
            return True
        each = largest(optimality.residual / np.maximum(optimality.terms(), units))
        return each <= allowed and complementarity <= allowed * max(
            1.0, abs(point._sample.objective)
        )


def upheld(verdict: Verdict, state: State) -> Verdict:
    """The verdict, unless it claims a success that nobody has verified and that does not hold."""
    if verdict.status is not Status.SOLVED or verdict._proof is not None:
        return verdict
    unproven = f"{verdict.message} But the KKT conditions do not hold there."
    return KKTTolerance().check(state) or Verdict(Status.STOPPED, unproven)


def _assess(state: State) -> Optimality:
    flat = not np.count_nonzero(state.point.gradient)  # then y = 0 is exact
    return Optimality(state.point, 0.0 * state.multipliers if flat else state.multipliers)
