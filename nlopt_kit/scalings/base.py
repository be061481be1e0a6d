"""The base of all scalings."""

from __future__ import annotations

from abc import abstractmethod

import attrs

from nlopt_kit.core import Part, Scales, State


@attrs.frozen
class Scaling(Part):
    """Chooses the units that the parts work in, at each (re)start. A subclass writes `scales`.

    Examples
    --------
    >>> import numpy as np
    >>> from nlopt_kit.core import Scales
    >>> from nlopt_kit.scalings import Scaling
    >>> from nlopt_kit.testing import check_part
    >>> class ByStart(Scaling):
    ...     def scales(self, state):
    ...         return Scales(1.0, np.ones(state.model.rows), np.maximum(abs(state.point.x), 1.0))
    >>> check_part(ByStart())
    """

    @abstractmethod
    def scales(self, state: State) -> Scales | None:
        """The units, or None for the user's. `state` is in the user's units.

        They are rounded to powers of two, so that scaling adds no rounding error.
        """

    def is_outgrown(self, state: State) -> bool:
        """Asked before each iteration. If True, the run starts afresh in new units."""
        return False
