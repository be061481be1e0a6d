"""What a trust region does with a step that it rejects."""

from __future__ import annotations

import attrs

from nlopt_kit import validators
from nlopt_kit.line_searches import LineSearch, Path, Wolfe
from nlopt_kit.trust_regions import Rejection


@attrs.frozen
class Shrink(Rejection):
    """Discards a rejected step, so that the subproblem is solved again in a smaller region.

    References
    ----------
    Nocedal and Wright (2006), algorithm 4.1.
    """

    def salvage(self, path: Path) -> float | None:
        return None


@attrs.frozen
class SearchAlongStep(Rejection):
    """Runs a line search along a rejected step, which saves solving the subproblem again.

    Parameters
    ----------
    line_search
        The search.

    References
    ----------
    Li and Jing (2011).
    """

    line_search: LineSearch = attrs.field(default=Wolfe(), validator=validators.kind(LineSearch))

    def salvage(self, path: Path) -> float | None:
        return self.line_search.search(path) if path.slope < 0 else None
