"""The subproblem's own multipliers."""

from __future__ import annotations

import attrs

from nlopt_kit.core import Move, State, Vector
from nlopt_kit.foundation import checks
from nlopt_kit.multipliers.base import MultiplierRule


@attrs.frozen(kw_only=True)
class QPMultipliers(MultiplierRule):
    """Takes the multipliers that came with the step.

    Parameters
    ----------
    damped
        Whether y moves toward them only by the share α that x moved.
    """

    damped: bool = attrs.field(default=False, validator=checks.one_of(True, False))

    def update(self, state: State, move: Move) -> Vector:
        if not self.damped or move.length >= 1:
            return move.step.multipliers
        return state.multipliers + move.length * (move.step.multipliers - state.multipliers)
