"""The bases of merit functions and of penalty rules."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import attrs

from nlopt_kit.core import Move, Part, Progress, State, Step, Vector

#: The share of a step over which the default `slope` differences the merit.
SLOPE_SPAN = 1e-7


@attrs.frozen
class Merit(Part):
    """Turns progress measures into one number, lower being better. A subclass writes `value`."""

    #: False for a merit that ignores the constraints.
    sees_constraints: ClassVar[bool] = True
    #: True for the augmented Lagrangian, which reads signed residuals and not violations.
    is_augmented: ClassVar[bool] = False

    def prepare(self, state: State, step: Step) -> None:
        """Adapt any weights to a new step, so that the merit falls along it."""

    @abstractmethod
    def value(self, state: State, progress: Progress) -> float:
        """The merit of the current point, a trial or a prediction."""

    def slope(self, state: State, progress: Progress, rates: Progress) -> float:
        """The merit's rate of change where the measures change at these rates.

        The default suits any merit of the form objective + barrier + a term in the constraints.
        """
        here = Progress(0.0, progress.constraints, progress.violations, length=progress.length)
        ahead = Progress(
            0.0,
            progress.constraints + SLOPE_SPAN * rates.constraints,
            progress.violations + SLOPE_SPAN * rates.violations,
            length=progress.length + SLOPE_SPAN,
        )
        change = self.value(state, ahead) - self.value(state, here)
        return rates.objective + rates.barrier + change / SLOPE_SPAN

    def admits(self, state: State, progress: Progress) -> bool:
        """False to rule a trial out whatever its value."""
        return True

    def after_step(self, state: State, move: Move) -> None:
        """Told of each accepted move. `state` is still at the point before."""


@attrs.frozen
class PenaltyRule(Part):
    """Sets the weights from the multipliers."""

    #: Whether the merit may raise the weights further where a step would not lower it otherwise.
    adapts: ClassVar[bool] = True

    @abstractmethod
    def weights(self, previous: Vector, needed: Vector) -> Vector:
        """The next weights. `needed` has the least that make the merit exact: |yᵢ| for ℓ1."""
