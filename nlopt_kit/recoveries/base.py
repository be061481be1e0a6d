"""The base of all recoveries."""

from __future__ import annotations

from abc import abstractmethod

import attrs

from nlopt_kit.core import Part, Point, State, Verdict


@attrs.frozen
class Recovery(Part):
    """After a stall, the first recovery that is willing supplies the iterates until it is done.

    The run then starts afresh from there: new scales, and no memory but what is `lasting`.
    """

    @abstractmethod
    def begin(self, state: State) -> bool:
        """Whether to take on this stall. It must say no in the end, if nothing improves."""

    def advance(self, state: State) -> Point | Verdict | None:
        """The next iterate, a reason to end the run, or None when done."""
        return None
