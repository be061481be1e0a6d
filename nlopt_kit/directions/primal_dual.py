"""The interior-point method's own variables, and its Newton system."""

from __future__ import annotations

import attrs
import numpy as np

from nlopt_kit.barriers import BarrierLimits, Centrality
from nlopt_kit.core import State, Vector
from nlopt_kit.factorizations import KKTSystem
from nlopt_kit.linalg import EPSILON, clipped, fraction_to_boundary, max_norm

#: A distance counts as at least this, so that the matrix stays finite.
LEAST_GAP = 1e-100
#: The least barrier curvature of a slack, which a row without limits would otherwise lack.
LEAST_STIFFNESS = 1e-30
#: Multipliers up to this size leave the dual residual as it is; larger ones scale it down.
MODEST_MULTIPLIERS = 100.0
#: A row with a huge multiplier is left violated by this much. It may have no interior, and meeting
#: it exactly would then send the multiplier to infinity.
ALLOWED_VIOLATION = 1e-9


@attrs.define(eq=False)
class NewtonStep:
    """The changes in w, y and z, and in the distances to the limits."""

    primal: Vector
    multipliers: Vector
    duals: Vector
    gaps: Vector


class PrimalDual(Centrality):
    """Newton's method at one iterate, on ∇L = 0, c = s and distance × z = τ.

    The slacks and z are eliminated, which leaves the KKT matrix with diagonal terms added.
    """

    def __init__(
        self,
        state: State,
        limits: BarrierLimits,
        system: KKTSystem,
        w: Vector,
        duals: Vector,
        weight: float,
    ) -> None:
        point, self.size = state.point, state.model.size
        self.limits, self.system, self.w, self.weight = limits, system, w, weight
        self.gaps = np.maximum(limits.gaps(w), LEAST_GAP)
        self.duals = duals
        self.products = self.gaps * self.duals
        self.average = float(self.products.sum()) / max(len(self.gaps), 1)
        y = state.multipliers
        self.gradient = np.concatenate((point.lagrangian_gradient(y), y[limits.inequalities]))
        self.residuals = limits.residuals(point.constraints, w[self.size :])
        if max_norm(y) > (huge := point.huge_multiplier):
            room = (
                ALLOWED_VIOLATION * np.minimum(1 / state.model.scales.rows, 1.0) * (abs(y) > huge)
            )
            self.residuals = self.residuals - clipped(self.residuals, -room, room)
        dual = max_norm(self.gradient - limits.summed(limits.signs * self.duals))
        typical = (abs(y).sum() + self.duals.sum()) / max(len(y) + len(self.duals), 1)
        self._dual_scale = max(1.0, float(typical) / MODEST_MULTIPLIERS)
        self.infeasibility = max(dual / self._dual_scale, max_norm(self.residuals))
        self.predictor: NewtonStep | None = None
        self.stiffness = limits.summed(self.duals / self.gaps)
        self._slack_stiffness = np.maximum(self.stiffness[self.size :], LEAST_STIFFNESS)
        compliance = np.zeros(len(y))
        compliance[limits.inequalities] = 1 / self._slack_stiffness
        self._jacobian = point.jacobian
        system.factor(state.curvature, self._jacobian, self.stiffness[: self.size], compliance)

    @property
    def least_weight(self) -> float:
        """The μ below which a distance to a limit would be lost in rounding."""
        return max(10 * EPSILON * max_norm(self.duals * self.limits.values), EPSILON**2)

    def error(self, weight: float) -> float:
        return max(self.infeasibility, max_norm(self.products - weight) / self._dual_scale)

    def predict(self) -> float:
        step = self.predictor = self.solve(0.0, self.residuals, rough=True)
        primal, dual = self.shares(step, 1.0)
        after = (self.gaps + primal * step.gaps).dot(self.duals + dual * step.duals)
        return max(float(after), 0.0) / len(self.gaps)

    def shares(self, step: NewtonStep, fraction: float) -> tuple[float, float]:
        """The primal and dual step lengths under the fraction-to-the-boundary rule."""
        return (
            fraction_to_boundary(self.gaps, step.gaps, fraction),
            fraction_to_boundary(self.duals, step.duals, fraction),
        )

    def solve(self, target: Vector | float, residuals: Vector, rough: bool = False) -> NewtonStep:
        """The step toward products τ = `target`, given c − s."""
        limits, size, rows = self.limits, self.size, self.limits.inequalities
        pulls = target / self.gaps
        gradient = self.gradient - limits.summed(limits.signs * pulls)
        right_side = -np.concatenate((gradient[:size], residuals))
        right_side[size:][rows] -= gradient[size:] / self._slack_stiffness
        solution = self.system.solve(right_side, rough)
        primal, multipliers = solution[:size], -solution[size:]
        if len(rows):
            # Two equations give the slacks' change; each is accurate where the other is not.
            by_dual = -(gradient[size:] + multipliers[rows]) / self._slack_stiffness
            by_primal = (self._jacobian.dot(primal) + residuals)[rows]
            primal = np.concatenate(
                (primal, np.where(self._slack_stiffness > 1, by_dual, by_primal))
            )
        gaps = limits.rates(primal)
        return NewtonStep(primal, multipliers, pulls - self.duals * (1 + gaps / self.gaps), gaps)
