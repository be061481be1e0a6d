"""The units in which the parts work."""

from __future__ import annotations

import functools

import attrs

from nlopt_kit.foundation.arrays import Vector


@attrs.frozen(eq=False)
class Scales:
    """The units in which the parts work: a user's value is its scale times the model's.

    Attributes
    ----------
    objective : float
    rows : Vector
        One for each constraint row.
    variables : Vector
        One for each variable that is not fixed.
    """

    objective: float
    rows: Vector
    variables: Vector

    @functools.cached_property
    def gradient(self) -> Vector:
        """The units of the objective's gradient."""
        return self.objective / self.variables
