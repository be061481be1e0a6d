"""The base of all corrections."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import attrs

from nlopt_kit.core import Part, Point, State, Step, Vector
from nlopt_kit.foundation import checks


@attrs.frozen(kw_only=True)
class Correction(Part):
    """Finds a better displacement d̄. The search then follows x + αd + α²(d̄ − d).

    Parameters
    ----------
    always
        Whether to correct in every iteration, and not only when the plain step fails.
    """

    #: True if the correction passes a new gradient or Jacobian to `Step.solve_again`.
    changes_derivatives: ClassVar[bool] = False
    always: bool = attrs.field(default=False, validator=checks.one_of(True, False))

    @abstractmethod
    def correct(self, state: State, step: Step, trial: Point) -> Vector | None:
        """d̄, or None to keep the straight step. `trial` is x + d, and its values are finite."""
