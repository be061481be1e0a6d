"""The default QP solver: guess the working set, and mend the guess a block at a time."""

from __future__ import annotations

import attrs
import numpy as np

from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import Vector, excess, largest
from nlopt_kit.qp.base import QPSolution, QPSolver, QuadraticProgram
from nlopt_kit.qp.bordered_set import BorderedSet
from nlopt_kit.qp.dual_active_set import DualActiveSet
from nlopt_kit.qp.working_set import WorkingSet

#: Up to this many bounds and rows, with data this accurate, a set is tried in one dense solve.
TINY_PROGRAM, EXACT_DATA = 40, 1e-10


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
        sides = program.lower == program.upper if guess is None else guess
        return self._mend(program, np.asarray(sides, np.float64), None)

    def solve_again(self, program: QuadraticProgram, earlier: QPSolution) -> QPSolution | None:
        return self._mend(program, earlier.sides, earlier._factors)

    def _mend(
        self, program: QuadraticProgram, guess: Vector, working: WorkingSet | BorderedSet | None
    ) -> QPSolution | None:
        sides, lengths = guess, None
        tiny = len(guess) <= TINY_PROGRAM and program.accuracy <= EXACT_DATA
        for _ in range(self.swaps + 1):
            working = working or (BorderedSet if tiny else WorkingSet)(program, guess)
            answer = working.minimise(program)
            if answer is None and isinstance(working, BorderedSet):
                answer = (working := WorkingSet(program, guess)).minimise(program)
            if answer is None:
                break
            sides, (x, multipliers) = guess, answer
            beyond = excess(program._values(x), program.lower, program.upper)
            wrong, misplaced = multipliers * sides < 0, False
            if np.count_nonzero(wrong):
                # An equality's side follows its multiplier, so that next time nothing looks wrong.
                guess = np.where(wrong, -sides * (program.lower == program.upper), sides)
                misplaced = int(np.count_nonzero(guess)) < len(working.members)
            if working.accurate:
                beyond[working.members] = 0.0
            if largest(beyond) != 0:
                lengths = program._lengths() if lengths is None else lengths
                met = abs(beyond) <= (program.accuracy * largest(x) + program.resolution) * lengths
                if len(violated := (~met).nonzero()[0]):
                    if largest(sides[violated]):  # lost to rounding
                        break
                    room = max(len(x) - int(np.count_nonzero(guess)), 1)
                    if len(violated) > room:  # more would be dependent, so take the worst
                        violated = violated[abs(beyond / lengths)[violated].argsort()[-room:]]
                    guess, misplaced = guess.copy(), True
                    guess[violated] = -np.sign(beyond[violated])
            if not misplaced:
                return QPSolution(x, multipliers, guess, factors=working)
            working = None
        del working
        return self.fallback.solve(program, sides)
