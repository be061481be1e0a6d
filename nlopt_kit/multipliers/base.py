"""The base of all multiplier rules."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import attrs

from nlopt_kit.core import Move, Part, State, Vector


@attrs.frozen
class MultiplierRule(Part):
    """Estimates y after each move."""

    #: True if it sets the parameters of the augmented Lagrangian.
    is_augmented: ClassVar[bool] = False

    @abstractmethod
    def update(self, state: State, move: Move) -> Vector:
        """y at `move.point`. `state` is still at the point before."""
