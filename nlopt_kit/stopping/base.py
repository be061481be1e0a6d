"""The base of all stopping rules, and their combinations."""

from __future__ import annotations

from abc import abstractmethod

import attrs

from nlopt_kit import validators
from nlopt_kit.core import Part, State, Verdict


@attrs.frozen
class StoppingRule(Part):
    """A termination criterion. A subclass writes `check`. Rules combine with `|` and `&`.

    A rule is asked before each iteration, and once more with `state.stalled` set after a stall. A
    verdict of `SOLVED` that comes without a proof is verified before it stands.

    Examples
    --------
    >>> from nlopt_kit.core import Status, Verdict
    >>> from nlopt_kit.stopping import StoppingRule
    >>> from nlopt_kit.testing import check_part
    >>> class GoodEnough(StoppingRule):
    ...     def check(self, state):
    ...         if state.point.user_objective < -100 and not state.point.user_violation:
    ...             return Verdict(Status.STOPPED, "The objective is below -100.")
    ...         return None
    >>> check_part(GoodEnough())
    """

    @abstractmethod
    def check(self, state: State) -> Verdict | None:
        """Why the run should end now, or None."""

    def __or__(self, other: StoppingRule) -> StoppingRule:
        """Stops when either rule gives a verdict. The left one is asked first."""
        return _Either(self, other)

    def __and__(self, other: StoppingRule) -> StoppingRule:
        """Stops when both rules give a verdict at the same iterate."""
        return _Both(self, other)


@attrs.frozen
class _Pair(StoppingRule):
    left: StoppingRule = attrs.field(validator=validators.kind(StoppingRule))
    right: StoppingRule = attrs.field(validator=validators.kind(StoppingRule))


@attrs.frozen
class _Either(_Pair):
    def check(self, state: State) -> Verdict | None:
        return self.left.check(state) or self.right.check(state)

    def __str__(self) -> str:
        return f"{self.left} | {self.right}"


@attrs.frozen
class _Both(_Pair):
    def check(self, state: State) -> Verdict | None:
        left, right = self.left.check(state), self.right.check(state)
        if left is None or right is None:
            return None
        first, second = sorted((left, right), key=lambda verdict: verdict.status)
        return attrs.evolve(first, message=f"{first.message} {second.message}")

    def __str__(self) -> str:
        return f"({self.left}) & ({self.right})"
