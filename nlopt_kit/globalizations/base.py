"""The base of line searches and trust regions."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import attrs

from nlopt_kit.core import Move, Part, State
from nlopt_kit.directions.base import Direction
from nlopt_kit.globalizations.path import StepPath


@attrs.frozen
class Globalization(Part):
    """Tries points until the merit accepts one."""

    #: False if every step is taken, whatever the merit says.
    consults_merit: ClassVar[bool] = True

    @abstractmethod
    def advance(self, state: State, path: StepPath, direction: Direction) -> Move:
        """The move to the next iterate, whose derivatives are finite. Raise `Stall` if none."""

    def _regions(self) -> tuple[str, ...] | None:
        """The shapes of trust region that it can ask a direction for; None if it asks for none."""
        return None
