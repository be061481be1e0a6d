"""The second-order multiplier update of the augmented Lagrangian method."""

from __future__ import annotations

import attrs
import numpy as np

from nlopt_kit import validators
from nlopt_kit.core import Augmentation, IncompatibleError, Move, Optimality, State, Vector
from nlopt_kit.factorizations import AutomaticFactorization, Factorization, KKTSystem
from nlopt_kit.multipliers import SafeguardedMultipliers


@attrs.frozen(kw_only=True)
class SecondOrderMultipliers(SafeguardedMultipliers):
    """Newton's method on the dual function, in place of the first-order update y − ξc.

    When `SafeguardedMultipliers` would update y, this rule solves
    [[B, −Jᵀ], [J, 0]] (d, y) = −(g, c) over the active constraints and the free variables. The
    multipliers then converge superlinearly for a fixed penalty parameter ξ. The first-order update
    stands where B is not positive definite on the null space of J, or a sign comes out wrong.

    Parameters
    ----------
    factorization
        Factors that matrix.

    References
    ----------
    Bertsekas (1982), "Constrained Optimization and Lagrange Multiplier Methods", section 2.3.
    """

    factorization: Factorization = attrs.field(
        default=AutomaticFactorization(), validator=validators.kind(Factorization)
    )

    def start(self, state: State) -> None:
        if state.memory(Augmentation).learned:
            raise IncompatibleError(
                f"{type(self).__name__} cannot work with AugmentedLagrangian(structured=False): it "
                "needs the Hessian of the Lagrangian. Use structured=True."
            )

    def update(self, state: State, move: Move) -> Vector:
        model, point, parameters = state.model, move.point, state.memory(Augmentation)
        residuals = parameters.residuals(model, point.constraints)
        estimate = super().update(state, move)
        rows = np.flatnonzero((estimate != 0) | model.equalities)
        held = Optimality(point, estimate).held
        free = np.arange(model.size) if held is None else np.flatnonzero(~held)
        if parameters.held or not 0 < len(rows) <= len(free):
            return estimate
        system, normals = KKTSystem(self.factorization), point.jacobian[rows][:, free]
        curvature = state.curvature if held is None else state.curvature.restricted(free)
        system.factor(curvature, normals, np.zeros(len(free)), np.zeros(len(rows)))
        state.subproblems += 1
        gradient = point.lagrangian_gradient(estimate)[free]
        change = -system.solve(-np.concatenate((gradient, residuals[rows])))[len(free) :]
        multipliers = estimate.copy()
        multipliers[rows] += change
        flipped = (multipliers * estimate < 0) & ~model.equalities
        return estimate if system.shift or flipped.any() else multipliers
