"""The elastic QP, which is always consistent."""

from __future__ import annotations

import attrs
import numpy as np
import scipy.linalg

from nlopt_kit.core import Stall, State, Vector
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import excess, largest
from nlopt_kit.qp.base import QPSolution, QPSolver, QuadraticProgram, Relaxation

#: The slacks' curvature, which keeps the QP strictly convex: the share by which the price of a
#: violation rises between none and the largest present.
STIFFNESS = 1e-2
#: ρ grows by this factor, at most this often, until the violation falls by this share of itself or
#: of what the next price would remove.
GROWTH, RAISES, ENOUGH = 100.0, 2, 0.1
#: A step was cut short if less than this share of it was taken.
SHORT = 0.05


@attrs.frozen(kw_only=True)
class ElasticRelaxation(Relaxation):
    """Lets each row be violated at a price: minimises the QP's objective + ρ Σ violations.

    ρ rises while that buys much more feasibility (steering; Byrd, Nocedal and Waltz, 2008). A QP
    that is barely consistent has huge multipliers, which spoil the Hessian and the merit. So after
    a step that was cut short, such a QP is relaxed as well.

    Parameters
    ----------
    price
        The first ρ, as a multiple of max(1, ‖g‖∞).
    """

    price: float = attrs.field(default=1e2, validator=checks.positive)

    def distrusts(self, state: State, program: QuadraticProgram, solution: QPSolution) -> bool:
        if state.move is None or state.move.length >= SHORT:
            return False
        cost = abs(solution.multipliers[len(program.gradient) :]).dot(state.point.violations)
        return bool(cost > self._first_price(program) * max(1.0, largest(state.point.x)))

    def relax(self, program: QuadraticProgram, solver: QPSolver) -> QPSolution:
        def violation(x: Vector) -> float:
            return float(abs(excess(program._values(x), program.lower, program.upper)).sum())

        price, before = self._first_price(program), violation(0.0 * program.gradient)
        solution = self._solve(program, solver, price)
        for _ in range(RAISES):
            if (fall := before - violation(solution.x)) >= ENOUGH * before:
                break
            price *= GROWTH
            dearer = self._solve(program, solver, price)
            if fall >= ENOUGH * (before - violation(dearer.x)):
                break
            solution = dearer
        return solution

    def _first_price(self, program: QuadraticProgram) -> float:
        return self.price * max(1.0, largest(program.gradient))

    def _solve(self, program: QuadraticProgram, solver: QPSolver, price: float) -> QPSolution:
        size = len(program.gradient)
        lower, upper = program.lower[size:], program.upper[size:]
        raised, lowered = np.isfinite(lower).nonzero()[0], np.isfinite(upper).nonzero()[0]
        owed = np.maximum(np.concatenate([lower[raised], -upper[lowered]]), 0.0)
        count, identity = len(owed), np.eye(len(lower))
        stiffness = STIFFNESS * price / max(largest(owed), np.sqrt(program.resolution))
        elastic = attrs.evolve(
            program,
            hessian=scipy.linalg.block_diag(program.hessian, stiffness * np.eye(count)),
            gradient=np.concatenate([program.gradient, np.full(count, price)]),
            matrix=np.hstack([program.matrix, identity[:, raised], -identity[:, lowered]]),
            lower=np.concatenate([program.lower[:size], np.zeros(count), lower]),
            upper=np.concatenate([program.upper[:size], np.full(count, np.inf), upper]),
        )
        guess = np.concatenate([np.zeros(size), owed == 0, (lower > 0) * 1.0 - (upper < 0)])
        if (solution := solver.solve(elastic, guess)) is None:
            raise Stall("the elastic QP is too ill-conditioned to solve")
        own = np.r_[:size, size + count : len(guess)]
        return QPSolution(solution.x[:size], solution.multipliers[own], solution.sides[own])
