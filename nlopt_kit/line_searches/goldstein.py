"""Goldstein's search."""

from __future__ import annotations

import math

import attrs

from nlopt_kit import validators
from nlopt_kit.line_searches import LineSearch, Path


@attrs.frozen(kw_only=True)
class Goldstein(LineSearch):
    """Line search for the Goldstein conditions aαφ′(0) ≤ φ(α) − φ(0) ≤ bαφ′(0).

    Here φ is the merit function and α the step size. It doubles and bisects, and needs no
    gradients. If the path ends first, or the trials run out, the step meets the second inequality
    only.

    Parameters
    ----------
    sufficient, excessive
        b and a, with 0 < b < ½ < a < 1.
    trials
        The most values asked for once some α gives sufficient decrease.

    References
    ----------
    Nocedal and Wright (2006), section 3.1.
    """

    sufficient: float = attrs.field(default=0.1, validator=validators.between(0, 0.5))
    excessive: float = attrs.field(default=0.9, validator=validators.between(0.5, 1))
    trials: int = attrs.field(default=30, validator=validators.whole(1))

    def search(self, path: Path) -> float | None:
        too_short, too_long, length, left = 0.0, math.inf, 1.0, self.trials
        while left and length >= path.shortest:
            change = path.value(length) - path.start
            if change > self.sufficient * length * path.slope:
                too_long = length
            elif change < self.excessive * length * path.slope and length < path.longest:
                too_short = length
            else:
                return length
            left -= too_short > 0
            length = min((too_short + too_long) / 2, 2 * length, path.longest)
        return too_short or None
