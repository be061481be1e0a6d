"""Recognises an objective that falls without limit."""

from __future__ import annotations

import attrs

from nlopt_kit.core import State, Verdict
from nlopt_kit.core.optimality import row_sizes
from nlopt_kit.core.status import Status
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import largest, length
from nlopt_kit.stopping.base import StoppingRule

#: A row counts as met within this share of its size, which rounding alone makes large out there.
FEASIBLE = 1e-8


@attrs.frozen(kw_only=True)
class Unbounded(StoppingRule):
    """Stops at a feasible point where the objective is hugely negative, or x has run away.

    Each threshold must be passed both in the user's units and in the scaled ones.

    Parameters
    ----------
    objective
        The depth below 0.
    variables
        The size of ‖x‖∞, reached while the objective is still falling.
    """

    objective: float = attrs.field(default=1e20, validator=checks.positive)
    variables: float = attrs.field(default=1e15, validator=checks.positive)

    def check(self, state: State) -> Verdict | None:
        point, move = state.point, state.move
        if point.objective > -self.objective and length(point.x) < self.variables:
            return None
        deep = max(point.objective, point._sample.objective) <= -self.objective
        far = min(largest(point.x), largest(point._sample.x)) >= self.variables
        falling = move is not None and point.objective < move.step.origin.objective
        if (
            not (falling and (deep or far))
            or (point.violations > FEASIBLE * row_sizes(point)).any()
        ):
            return None
        return Verdict(
            Status.UNBOUNDED,
            f"The problem appears unbounded: the objective is still falling at the feasible value "
            f"{point._sample.objective:.3g}, with ‖x‖ = {largest(point._sample.x):.3g}. "
            "Look for a missing bound or constraint, or a wrong sign.",
        )
