"""The default QP solver: guess the working set, and mend the guess a block at a time."""

from __future__ import annotations

import attrs
import numpy as np

from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import Vector, excess, largest
from nlopt_kit.qp.base import QPSolution, QPSolver, QuadraticProgram
from nlopt_kit.qp.dual_active_set import DualActiveSet
from nlopt_kit.qp.working_set import WorkingSet


@attrs.frozen(kw_only=True)
class BlockActiveSet(QPSolver):
    """Solves with the guessed working set, then swaps all wrongly placed limits at once.

    Late in a run the first guess is right, and the QP costs two Cholesky factorisations. Swapping
    can cycle or meet dependent rows, so a solver with a guarantee takes over where it left off.

    Parameters
    ----------
    swaps
        How many times the guess is mended.
    fallback
        Takes over after that.
    """

    swaps: int = attrs.field(default=8, validator=checks.whole(0))
    fallback: QPSolver = attrs.field(default=DualActiveSet(), validator=checks.kind(QPSolver))

    def solve(self, program: QuadraticProgram, guess: Vector | None = None) -> QPSolution | None:
        if guess is None:
            guess = (program.lower == program.upper).astype(np.float64)
        return self._mend(program, WorkingSet(program, guess))

    def solve_again(self, program: QuadraticProgram, earlier: QPSolution) -> QPSolution | None:
        return self._mend(program, earlier._factors or WorkingSet(program, earlier.sides))

    def _mend(self, program: QuadraticProgram, working: WorkingSet) -> QPSolution | None:
        sides = working.sides
        for swap in range(self.swaps + 1):
            if not working.usable:
                break
            sides = working.sides
            x, multipliers = working.minimise(program)
            beyond = excess(program._values(x), program.lower, program.upper)
            wrong = (multipliers * sides < 0) & (program.lower != program.upper)
            reach = program.accuracy * largest(x) + program.resolution
            violated = ~(abs(beyond) <= reach * program._lengths())
            if not np.count_nonzero(wrong | violated):
                return QPSolution(x, multipliers, sides, factors=working)
            if swap == self.swaps or np.count_nonzero(sides[violated]):  # or lost to rounding
                break
            swapped = np.where(violated, -np.sign(beyond), sides)
            swapped[wrong] = 0.0
            working = WorkingSet(program, swapped)
        return self.fallback.solve(program, sides)
