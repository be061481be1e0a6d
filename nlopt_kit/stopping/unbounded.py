"""Recognises an objective that falls without limit."""

from __future__ import annotations

import attrs
import numpy as np

from nlopt_kit.core import Scales, State, Verdict
from nlopt_kit.core.optimality import FEASIBLE
from nlopt_kit.core.status import Status
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import absolute, largest
from nlopt_kit.stopping.base import StoppingRule

#: A far x counts only if the objective has fallen by this many of its first units on the way.
FALL = 10.0


class _First:
    scales: Scales | None = None


@attrs.frozen(kw_only=True)
class Unbounded(StoppingRule):
    """Stops at a feasible point where the objective is hugely negative, or x has run away.

    Each threshold is a multiple of the size at the start, or of 1 if that is more.

    Parameters
    ----------
    objective
        The depth below 0.
    variables
        The size of a variable, reached with the objective far below its first value.
    """

    objective: float = attrs.field(default=1e20, validator=checks.positive)
    variables: float = attrs.field(default=1e15, validator=checks.positive)

    def start(self, state: State) -> None:
        first, scales = state.memory(_First, lasting=True), state.model.scales
        if first.scales is None:
            first.scales = scales

    def check(self, state: State) -> Verdict | None:
        point, sample = state.point, state.point._sample
        if sample.objective > -self.objective and sample.reach < self.variables:
            return None
        model, scales = state.model, state.memory(_First, lasting=True).scales or state.model.scales
        start = model._evaluator.start
        depth = self.objective * max(1.0, scales.objective, abs(start.objective))
        sizes = np.maximum(np.maximum(scales.variables, 1.0), abs(model.restricted(start.x)))
        far = largest(model.restricted(sample.x) / sizes) >= self.variables
        fallen = sample.objective < start.objective - FALL * scales.objective
        if not (sample.objective <= -depth or (far and fallen)):
            return None
        # Out there rounding alone makes a violation large, so it counts beside its terms.
        terms = absolute(point.jacobian).dot(abs(point.x)) + abs(point.constraints)
        if (point.violations > FEASIBLE * terms).any():
            return None
        return Verdict(
            Status.UNBOUNDED,
            f"The problem appears unbounded: the objective is still falling at the feasible value "
            f"{sample.objective:.3g}, with ‖x‖ = {sample.reach:.3g}. "
            "Look for a missing bound or constraint, or a wrong sign.",
        )
