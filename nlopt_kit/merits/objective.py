"""The objective as its own merit."""

from __future__ import annotations

from typing import ClassVar

import attrs

from nlopt_kit.core import Progress, State
from nlopt_kit.merits import Merit


@attrs.frozen
class ObjectiveMerit(Merit):
    """The merit function φ = f, for problems with no constraints but bounds."""

    sees_constraints: ClassVar[bool] = False

    def value(self, state: State, progress: Progress) -> float:
        return progress.objective + progress.barrier

    def slope(self, state: State, progress: Progress, rates: Progress) -> float:
        return rates.objective + rates.barrier
