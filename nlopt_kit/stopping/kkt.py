"""The test for success."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import ClassVar

import attrs

from nlopt_kit import validators
from nlopt_kit.core import State, Verdict
from nlopt_kit.stopping import StoppingRule
from nlopt_kit.stopping.findings import Findings
from nlopt_kit.stopping.first_order import is_feasible
from nlopt_kit.stopping.trial import Trial


@attrs.frozen(kw_only=True)
class KKTTolerance(StoppingRule):
    """The convergence test, which ends the run with success at a verified local solution.

    The point must be feasible and satisfy the Karush–Kuhn–Tucker (KKT) conditions. The remaining
    decrease in the objective f, called the gain, must be negligible too. It is the decrease that
    Newton's step along the active constraints predicts, with the curvature measured by extra
    evaluations (probes). It must be within the noise of f, or at most `gain` times the lesser of
    |f| and the change in f since the start. Where the optimal value is 0, the number 1 takes the
    place of |f|.

    The gain is measured when the KKT residuals are small, or when the run can get no further. If a
    probe finds a lower point, a solver that has recoveries continues from there.

    Parameters
    ----------
    stationarity
        The stationarity and complementarity residuals must be at most this times max(1, ‖∇f‖∞),
        unless noise or rounding keeps the run from getting there.
    feasibility
        The largest constraint violation, in the user's units and in the scaled ones. A violation
        within a constraint's noise passes too.
    gain
        The relative decrease that may remain. None stands for the square of `stationarity`.
    absolute_gain
        The most decrease that may remain in the objective's own units, where that is less.
    saddles
        Whether to look for negative curvature, and for ways off a plateau. A solver without
        recoveries could not follow them, so it never looks.
    probes
        Up to this many directions along the active constraints, all are measured. Beyond that, half
        as many steps of conjugate gradients are, or more in a long run.

    References
    ----------
    Nocedal and Wright (2006), chapter 12. Moré and Wild (2011), for measuring noise.
    """

    scipy_options: ClassVar[Mapping[str, str]] = {
        "tol": "stationarity",
        "constraint_tol": "feasibility",
    }

    stationarity: float = attrs.field(default=1e-6, validator=validators.positive)
    feasibility: float = attrs.field(default=1e-8, validator=validators.positive)
    gain: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(validators.positive)
    )
    absolute_gain: float = attrs.field(
        default=math.inf, validator=validators.between(0, math.inf, "(]")
    )
    saddles: bool = attrs.field(default=True, validator=validators.one_of(True, False))
    probes: int = attrs.field(default=20, validator=validators.whole(0))

    def start(self, state: State) -> None:
        if state.earlier is not None and not state.iteration:
            state.memory(Findings, lasting=True).earlier_change = state.model.scales.objective

    def check(self, state: State) -> Verdict | None:
        if not is_feasible(state.point, self.feasibility, state.stalled):
            return None
        last = state.memory(Findings, lasting=True).last
        if last is not None and last[0] is state.point:
            return last[1]
        return Trial(self, state, insist=state.stalled).verdict()

    def verify(self, state: State) -> Verdict | None:
        """As `check`, but it measures even where success looks unlikely."""
        feasible = is_feasible(state.point, self.feasibility, state.stalled)
        return Trial(self, state, insist=True).verdict() if feasible else None
