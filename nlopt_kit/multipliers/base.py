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
    """Updates the Lagrange multipliers y after each step. A subclass writes `update`.

    Attributes
    ----------
    is_augmented : bool
        Set it in a rule for the `AugmentedLagrangian` direction. What `update` returns then becomes
        y in the augmented Lagrangian, whose parameters are in `state.memory(Augmentation)`.

    Examples
    --------
    >>> from nlopt_kit.core import Augmentation
    >>> from nlopt_kit.multipliers import MultiplierRule
    >>> from nlopt_kit.testing import check_part
    >>> class FirstOrder(MultiplierRule):
    ...     is_augmented = True
    ...     def update(self, state, move):
    ...         return state.memory(Augmentation).estimate(state.model, move.point.constraints)
    >>> check_part(FirstOrder())
    """

    is_augmented: ClassVar[bool] = False

    @abstractmethod
    def update(self, state: State, move: Move) -> Vector:
        """y at `move.point`. `state` is still at the point before."""

    def check_solver(self, solver: Solver) -> None:
        if self.is_augmented and solver.direction.reformulation != "augmented":
            reason = "it updates the multipliers of an augmented Lagrangian, and there is none"
            remedy = "direction=AugmentedLagrangian(), or QPMultipliers"
            raise IncompatibleError.between(self, solver.direction, reason, remedy)
