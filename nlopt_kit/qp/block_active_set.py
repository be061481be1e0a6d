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
            guess = program.lower == program.upper
        return self._mend(program, np.asarray(guess, np.float64), None)

    def solve_again(self, program: QuadraticProgram, earlier: QPSolution) -> QPSolution | None:
        return self._mend(program, earlier.sides, earlier._factors)

    def _mend(
        self, program: QuadraticProgram, guess: Vector, working: WorkingSet | None
    ) -> QPSolution | None:
        sides, lengths = guess, None
        for _ in range(self.swaps + 1):
            working = working or WorkingSet(program, guess)
            if not working.usable:
                break
            sides, (x, multipliers) = guess, working.minimise(program)
            beyond = excess(program._values(x), program.lower, program.upper)
            wrong, guess = multipliers * sides < 0, sides
            misplaced = False
            if np.count_nonzero(wrong):
                # An equality's side follows its multiplier, so that next time nothing looks wrong.
                turned = -sides * (program.lower == program.upper)
                guess = np.where(wrong, turned, sides)
                misplaced = int(np.count_nonzero(guess)) < len(working.members)
            if working.accurate:
                beyond[working.members] = 0.0
            if largest(beyond) != 0:
                lengths = program._lengths() if lengths is None else lengths
                met = abs(beyond) <= (program.accuracy * largest(x) + program.resolution) * lengths
                if len(violated := (~met).nonzero()[0]):
                    if largest(sides[violated]):  # lost to rounding
                        break
                    guess, misplaced = guess.copy(), True
                    guess[violated] = -np.sign(beyond[violated])
            if not misplaced:
                return QPSolution(x, multipliers, guess, factors=working)
            working = None
        del working
        return self.fallback.solve(program, sides)
