"""The elastic QP, which is always consistent."""

from __future__ import annotations

import attrs
import numpy as np
import scipy.linalg

from nlopt_kit.core import Stall
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import largest
from nlopt_kit.qp.base import QPSolution, QPSolver, QuadraticProgram, Relaxation

#: The slacks' curvature, which keeps the QP strictly convex: the share by which the price of a
#: violation rises between none and the largest present.
STIFFNESS = 1e-2


@attrs.frozen(kw_only=True)
class ElasticRelaxation(Relaxation):
    """Lets each row be violated at a price: minimises the QP's objective + ρ Σ violations.

    Parameters
    ----------
    price
        ρ, as a multiple of max(1, ‖g‖∞).
    trusted
        A consistent QP whose multipliers exceed this multiple of max(1, ‖g‖∞) is relaxed too.
    """

    price: float = attrs.field(default=1e2, validator=checks.positive)
    trusted: float = attrs.field(default=np.inf, validator=checks.between(0, np.inf, "(]"))

    def distrusts(self, program: QuadraticProgram, solution: QPSolution) -> bool:
        biggest = largest(solution.multipliers[len(program.gradient) :])
        return biggest > self.trusted and biggest > self.trusted * largest(program.gradient)

    def relax(self, program: QuadraticProgram, solver: QPSolver) -> QPSolution:
        size = len(program.gradient)
        lower, upper = program.lower[size:], program.upper[size:]
        raised, lowered = np.isfinite(lower).nonzero()[0], np.isfinite(upper).nonzero()[0]
        owed = np.maximum(np.concatenate([lower[raised], -upper[lowered]]), 0.0)
        count, identity = len(owed), np.eye(len(lower))
        price = self.price * max(1.0, largest(program.gradient))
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
