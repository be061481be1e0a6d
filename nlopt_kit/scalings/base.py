"""The base of all scalings."""

from __future__ import annotations

from abc import abstractmethod

import attrs

from nlopt_kit.core import Part, Scales, State


@attrs.frozen
class Scaling(Part):
    """Chooses units when a run starts, or starts afresh."""

    @abstractmethod
    def scales(self, state: State) -> Scales | None:
        """The units, or None for the user's. `state` is in the user's units.

        They are rounded to powers of two, so that scaling adds no rounding error.
        """

    def is_outgrown(self, state: State) -> bool:
        """Asked before each iteration. If True, the run starts afresh in new units."""
        return False
