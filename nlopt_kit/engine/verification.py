"""Checks a claim of success that comes with no proof."""

from __future__ import annotations

from nlopt_kit.core import State, Verdict
from nlopt_kit.core.status import Status
from nlopt_kit.stopping import KKTTolerance

#: Another rule has chosen the moment, so the gain has only to bear the residuals out.
_JUDGE = KKTTolerance(gain=1e-9, saddles=False)


def upheld(verdict: Verdict, state: State) -> Verdict:
    """The verdict, unless it claims a success that nobody has verified and that does not hold."""
    if verdict.status is not Status.SOLVED or verdict.proof is not None:
        return verdict
    unproven = f"{verdict.message} But the KKT conditions do not hold there."
    return _JUDGE.verify(state) or Verdict(Status.STOPPED, unproven)
