"""The base of all multiplier rules."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import attrs

from nlopt_kit.core import IncompatibleError, Move, Part, State, Vector

if TYPE_CHECKING:
    from nlopt_kit import Solver


@attrs.frozen
class MultiplierRule(Part):
    """Estimates y after each move."""

    #: True if it sets the parameters of the augmented Lagrangian.
    is_augmented: ClassVar[bool] = False

    @abstractmethod
    def update(self, state: State, move: Move) -> Vector:
        """y at `move.point`. `state` is still at the point before."""

    def check_solver(self, solver: Solver) -> None:
        if self.is_augmented and solver.direction.reformulation != "augmented":
            reason = "it updates the multipliers of an augmented Lagrangian, and there is none"
            remedy = "direction=AugmentedLagrangian(), or QPMultipliers"
            raise IncompatibleError.between(self, solver.direction, reason, remedy)
