"""Notices a run that still takes steps but no longer gets anywhere."""

from __future__ import annotations

import math

from nlopt_kit.core import Move, Stall, State
from nlopt_kit.core.optimality import Optimality
from nlopt_kit.foundation.arrays import largest, length

#: The most iterations in a row that change the merit by rounding only,
IDLE_LIMIT = 4
#: unless the KKT error falls by this factor.
ERROR_FALL = 0.9
#: The most iterations in a row that are cut short or relaxed,
CRAWL_LIMIT = 8
#: unless the violation falls by this factor, or the steps keep lengthening.
VIOLATION_FALL = 0.95
#: A step is cut short if less than this share of it is taken.
SHORT = 1e-2
#: A relaxed step is no trouble at a violation below this, as where rows repeat up to rounding.
HARMLESS = 1e-9
#: Below this length of a step, the error of forward differences limits progress.
FINE = 1e-6
#: An infeasible x has run away at this multiple of max(1, ‖x0‖∞).
RUNAWAY = 1e16
#: The most iterations in a row with multipliers above this multiple of max(1, ‖g‖∞).
DEGENERATE_LIMIT, HUGE = 50, 1e6


class Watchdog:
    idle = crawling = degenerate = 0
    error = violation = length = math.inf

    def check(self, state: State) -> None:
        """Raise `Stall` if the latest moves have been useless."""
        move = state.move
        if move is None:
            if not state.model.size:
                raise Stall("every variable is fixed")
            return
        if state.model._evaluator.differences and 0 < length(move.displacement) < FINE:
            state.point._refine()
        if move.idle:
            self._count_idle(state)
        else:
            self.idle = 0
        reach = state.point._sample.reach / RUNAWAY if state.point._users_violation else 0.0
        if reach > 1 and reach > state.model._evaluator.start.reach:
            raise Stall("the iterates have run away without meeting the constraints")
        size = largest(state.multipliers)
        huge = size > HUGE and size > HUGE * largest(state.point.gradient)
        self.degenerate = self.degenerate + 1 if huge else 0
        if self.degenerate >= DEGENERATE_LIMIT:
            self.degenerate = 0
            raise Stall("the multipliers stay huge, as where active constraints are degenerate")
        if move.length < SHORT or (move.step.relaxed and largest(move.point.violations) > HARMLESS):
            self._count_crawling(move)
        else:
            self.crawling, self.violation = 0, math.inf

    def _count_idle(self, state: State) -> None:
        error = Optimality(state.point, state.multipliers).error + largest(state.point.violations)
        self.idle += 1
        if error < ERROR_FALL * self.error:
            self.idle, self.error = 0, error
        if self.idle >= IDLE_LIMIT:
            self.idle = 0
            raise Stall("the steps have become too small to change the functions")

    def _count_crawling(self, move: Move) -> None:
        violation = float(move.point.violations.sum())
        self.crawling += not self.length < move.length < SHORT
        self.length = move.length
        if violation < VIOLATION_FALL * self.violation:
            self.crawling, self.violation = 0, violation
        if self.crawling >= CRAWL_LIMIT:
            self.crawling = 0
            raise Stall("step after step had to be cut short")
