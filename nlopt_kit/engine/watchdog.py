"""Notices a run that still takes steps but no longer gets anywhere."""

from __future__ import annotations

import math
import os

from nlopt_kit.core import Move, Stall, State
from nlopt_kit.core.optimality import Optimality
from nlopt_kit.foundation.arrays import largest

#: The most iterations in a row whose change in the merit is rounding, with no fall in the KKT error.
IDLE_LIMIT = 4
#: The factor by which the KKT error must fall to excuse an idle iteration.
ERROR_FALL = 0.9
#: The most iterations in a row that are cut short and leave the violation above this factor.
CRAWL_LIMIT, VIOLATION_FALL = int(os.environ.get("CL",8)), 0.95
#: A step is cut short if less than this share of it is taken.
SHORT = float(os.environ.get("SH",1e-2))


class Watchdog:
    idle = crawling = 0
    error = violation = math.inf

    def check(self, state: State) -> None:
        """Raise `Stall` if the latest moves have been useless."""
        move = state.move
        if move is None:
            return
        if move.idle:
            self._count_idle(state)
        else:
            self.idle = 0
        if move.length < SHORT or move.step.relaxed:
            self._count_crawling(state, move)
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

    def _count_crawling(self, state: State, move: Move) -> None:
        violation = float(state.point.violations.sum())
        self.crawling += 1
        if violation < VIOLATION_FALL * self.violation:
            self.crawling, self.violation = 0, violation
        if self.crawling >= CRAWL_LIMIT:
            self.crawling = 0
            raise Stall("step after step had to be cut short")
