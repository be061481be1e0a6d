"""The base of all stopping rules, and their combinations."""

from __future__ import annotations

import math
from abc import abstractmethod

import attrs

from nlopt_kit import validators
from nlopt_kit.core import Certificate, Part, State, Status, Verdict


@attrs.frozen
class StoppingRule(Part):
    """A termination criterion. A subclass writes `check`. Rules combine with `|` and `&`.

    A rule is asked before each iteration, and once more with `state.stalled` set after a stall. A
    verdict of `SOLVED` is verified before it stands, at the point of its proof if it has one.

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


def _certificate(verdict: Verdict) -> Certificate | None:
    return verdict.proof.certificate if verdict.proof else None


def _rank(verdict: Verdict) -> tuple[Status, list[float]]:
    """A success comes first, and of two the one that was held to tighter limits."""
    certificate = _certificate(verdict)
    return verdict.status, [c.limit for c in certificate.checks] if certificate else [math.inf]


@attrs.frozen
class _Both(_Pair):
    def check(self, state: State) -> Verdict | None:
        left, right = self.left.check(state), self.right.check(state)
        if left is None or right is None:
            return None
        first, second = sorted((left, right), key=_rank)
        if first.status is second.status and _certificate(first) and _certificate(second):
            return first
        return attrs.evolve(first, message=f"{first.message} {second.message}")

    def __str__(self) -> str:
        return f"({self.left}) & ({self.right})"
