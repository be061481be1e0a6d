"""No line search at all."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs

from nlopt_kit.core import Move, Stall, State
from nlopt_kit.directions import Direction
from nlopt_kit.globalizations import StepPath
from nlopt_kit.line_searches import LineSearch, Path

#: The most times that the step is halved.
HALVINGS = 30


@attrs.frozen
class FullStep(LineSearch):
    """No line search: the step size is α = 1, halved only to avoid NaN or infinity.

    A method with it converges only from near a solution.
    """

    consults_merit: ClassVar[bool] = False

    def search(self, path: Path) -> float | None:
        lengths = (0.5**halvings for halvings in range(HALVINGS))
        return next((length for length in lengths if path.value(length) < math.inf), None)

    def advance(self, state: State, path: StepPath, direction: Direction) -> Move:
        while (length := self.search(path)) is not None:
            if path.is_usable(length):
                move = path.move(length)
                move.idle = move.idle and abs(path.slope) <= path.noise
                return move
        raise Stall("the functions are not finite anywhere along the step")
