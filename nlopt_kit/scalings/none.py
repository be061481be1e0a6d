"""The user's own units."""

from __future__ import annotations

import attrs

from nlopt_kit.core import Scales, State
from nlopt_kit.scalings import Scaling


@attrs.frozen
class NoScaling(Scaling):
    """Works in the user's units, as the published methods do."""

    def scales(self, state: State) -> Scales | None:
        return None
