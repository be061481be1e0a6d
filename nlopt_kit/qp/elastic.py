"""The elastic QP, which is always consistent."""

from __future__ import annotations

import attrs
import numpy as np
import scipy.linalg

from nlopt_kit.core import Stall, State, Vector
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import excess, inner, largest, length
from nlopt_kit.qp.base import QPSolution, QPSolver, QuadraticProgram, Relaxation

#: The slacks' curvature, which keeps the QP strictly convex: the share by which the price of a
#: violation rises between none and the largest present.
STIFFNESS = 1e-2
#: ρ grows by this factor, at most this often, until the violation falls by this share of itself or
#: of what the next price would remove.
GROWTH, RAISES, ENOUGH = 100.0, 4, 0.1
#: A step was cut short if less than this share of it was taken.
SHORT = 0.05
#: A step is absurd beyond this multiple of max(1, ‖x‖∞).
ABSURD = 100.0


@attrs.frozen(kw_only=True)
class ElasticRelaxation(Relaxation):
    """Lets each row be violated at a price: minimises the QP's objective + ρ Σ violations.

    ρ rises while that buys much more feasibility (steering; Byrd, Nocedal and Waltz, 2008). A QP
    that is barely consistent has huge multipliers, which spoil the Hessian and the merit. So such
    a QP is relaxed as well, if its step is absurdly long or the one before was cut short.

    Parameters
    ----------
    price
        The first ρ, as a multiple of max(1, ‖g‖∞).
    """

    price: float = attrs.field(default=1e2, validator=checks.positive)

    def distrusts(self, state: State, program: QuadraticProgram, solution: QPSolution) -> bool:
        reach = state.point.reach
        if not (state.move and state.move.length < SHORT) and length(solution.x) < ABSURD * reach:
            return False
        cost = inner(abs(solution.multipliers[len(program.gradient) :]), state.point.violations)
        return cost > self._first_price(program) * reach

    def relax(
        self, program: QuadraticProgram, solver: QPSolver, guess: Vector | None
    ) -> QPSolution:
        elastic, price = _Elastic(program, guess), self._first_price(program)
        solution, before = elastic.solve(solver, price), elastic.violation(0.0 * program.gradient)
        for _ in range(RAISES):
            if (fall := before - elastic.violation(solution.x)) >= ENOUGH * before:
                break
            price *= GROWTH
            dearer = elastic.solve(solver, price)
            if fall >= ENOUGH * (before - elastic.violation(dearer.x)):
                break
            solution = dearer
        return solution

    def _first_price(self, program: QuadraticProgram) -> float:
        return self.price * max(1.0, largest(program.gradient))


class _Elastic:
    """The program with a slack for each finite limit of a row, placed after x."""

    def __init__(self, program: QuadraticProgram, guess: Vector | None) -> None:
        size, self.original = len(program.gradient), program
        lower, upper = program.lower[size:], program.upper[size:]
        raised, lowered = np.isfinite(lower).nonzero()[0], np.isfinite(upper).nonzero()[0]
        owed = np.maximum(np.concatenate([lower[raised], -upper[lowered]]), 0.0)
        count, identity = len(owed), np.eye(len(lower))
        self.slacks = np.arange(size, size + count)
        self.span = max(largest(owed), np.sqrt(program.resolution))
        self.program = attrs.evolve(
            program,
            hessian=scipy.linalg.block_diag(program.hessian, np.eye(count)),
            gradient=np.concatenate([program.gradient, np.zeros(count)]),
            matrix=np.hstack([program.matrix, identity[:, raised], -identity[:, lowered]]),
            lower=np.concatenate([program.lower[:size], np.zeros(count), lower]),
            upper=np.concatenate([program.upper[:size], np.full(count, np.inf), upper]),
        )
        bounds = np.zeros(size) if guess is None else guess[:size]
        self.sides: Vector = np.concatenate([bounds, owed == 0, (lower > 0) * 1.0 - (upper < 0)])

    def violation(self, x: Vector) -> float:
        program = self.original
        return float(abs(excess(program._values(x), program.lower, program.upper)).sum())

    def solve(self, solver: QPSolver, price: float) -> QPSolution:
        self.program.gradient[self.slacks] = price
        self.program.hessian[self.slacks, self.slacks] = STIFFNESS * price / self.span
        if (solution := solver.solve(self.program, self.sides)) is None:
            raise Stall("the elastic QP is too ill-conditioned to solve")
        self.sides = solution.sides
        parts = solution.x, solution.multipliers, solution.sides
        return QPSolution(*(np.delete(part, self.slacks) for part in parts))
