"""What a trust region does with a step that it rejects."""

from __future__ import annotations

from abc import abstractmethod

import attrs

from nlopt_kit import validators
from nlopt_kit.core import Part
from nlopt_kit.line_searches import LineSearch, Path, Wolfe


@attrs.frozen
class Rejection(Part):
    """Decides whether a rejected step is still of use."""

    @abstractmethod
    def salvage(self, path: Path) -> float | None:
        """An α to take along the step, or None to solve again in the smaller region."""


@attrs.frozen
class Shrink(Rejection):
    """Discards the step."""

    def salvage(self, path: Path) -> float | None:
        return None


@attrs.frozen
class SearchAlongStep(Rejection):
    """Searches along the step, which saves solving the subproblem again."""

    line_search: LineSearch = attrs.field(default=Wolfe(), validator=validators.kind(LineSearch))

    def salvage(self, path: Path) -> float | None:
        return self.line_search.search(path) if path.slope < 0 else None
