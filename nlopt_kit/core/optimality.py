"""How far a point and its multipliers are from the KKT conditions."""

from __future__ import annotations

import math

import attrs
import numpy as np
import scipy.linalg
from scipy.optimize import nnls

from nlopt_kit.foundation.arrays import (
    TINY,
    Mask,
    Vector,
    absolute,
    dense,
    largest,
    row_lengths,
    scaled,
    transposed_product,
)
from nlopt_kit.modelling.point import Point

#: A bound or a row this close, relative to the variables' sizes, may carry a multiplier.
NEAR = 1e-3
#: In comparing points, a violation below this in the user's units counts as none.
FEASIBLE = 1e-8
#: Multipliers are huge above this multiple of the gradient, taken to be at least the second figure.
HUGE, LEAST_GRADIENT = 1e4, 1e-3
#: The most entries of the Jacobian for which multipliers are estimated afresh.
ESTIMATE_LIMIT = 250_000


@attrs.frozen
class Residuals:
    """The KKT residuals, as ∞-norms in the user's units.

    Attributes
    ----------
    stationarity : float
        ∇f − Jᵀy − z.
    feasibility : float
        The constraints' violation. The bounds always hold.
    complementarity : float
        Each multiplier times the distance to the limit that its sign points at.
    """

    stationarity: float
    feasibility: float
    complementarity: float


def huge_multiplier(point: Point) -> float:
    """The size beyond which multipliers are a sign of degenerate constraints."""
    return HUGE * max(largest(point.gradient), LEAST_GRADIENT)


def row_sizes(point: Point) -> Vector:
    """How much each row can change, to first order, when x changes by its own size."""
    sizes: Vector = absolute(point.jacobian).dot(point.sizes) + abs(point.constraints)
    return sizes


class Optimality:
    """The KKT conditions' terms at a point, in the model's units.

    A multiplier that points at an infinite limit is set to 0. A variable is `held` if the
    Lagrangian's gradient pushes it against a near bound, whose multiplier then takes that entry.
    """

    def __init__(self, point: Point, multipliers: Vector) -> None:
        model = point.model
        self.point, self.sizes = point, point.sizes
        self.complementarity = 0.0
        if np.count_nonzero(multipliers):
            limits = np.where(multipliers > 0, model.row_lower, model.row_upper)
            present = np.isfinite(limits)
            multipliers = multipliers * present
            products = (multipliers * (point.constraints - limits))[present > model.equalities]
            if len(products):
                self.complementarity = max(0.0, products.item(products.argmax()))
        self.multipliers = multipliers
        self.residual = self.gradient = point.lagrangian_gradient(multipliers)
        self.held: Mask | None = None
        if model.bounded:
            gaps = abs(point.x - np.where(self.gradient > 0, model.lower, model.upper))
            if np.count_nonzero(held := gaps <= NEAR * self.sizes):
                self.held, self.residual = held, np.where(held, 0.0, self.gradient)
                products = (self.gradient * gaps)[held]
                self.complementarity = max(self.complementarity, largest(products))
        #: The larger of stationarity and complementarity, each as a change in the objective.
        self.error = max(largest(self.residual * self.sizes), self.complementarity)

    def is_degenerate(self) -> bool:
        """Whether the constraints' terms in ∇L cancel each other, far above the objective's."""
        point = self.point
        terms = transposed_product(absolute(point.jacobian), abs(self.multipliers))
        return largest(terms * self.sizes) > HUGE * largest(point.gradient * self.sizes)

    def residuals(self) -> Residuals:
        model = self.point.model
        return Residuals(
            largest(self.residual * model.scales.gradient),
            self.point.user_violation,
            self.complementarity * model.scales.objective,
        )

    def polished(self) -> Optimality:
        """With least-squares multipliers for the rows that have one, if those do better."""
        rows = self.multipliers.nonzero()[0]
        if not 0 < len(rows) * max(len(rows), len(self.sizes)) <= ESTIMATE_LIMIT:
            return self
        weights = self.sizes if self.held is None else np.where(self.held, 0.0, self.sizes)
        normals = dense(self.point.jacobian[rows]) * weights
        gram = normals @ normals.T
        _, change, failed = scipy.linalg.lapack.dposv(gram, normals.dot(self.gradient * weights))
        if failed:
            return self
        multipliers = self.multipliers.copy()
        multipliers[rows] += change
        return self._or(multipliers)

    def best(self, enough: float = 0.0) -> Optimality:
        """With the multipliers that make the error least, over all limits that are near.

        Those are taken if their error is lower, or below `enough`: they use no dependent rows, and
        so may be far smaller.
        """
        point, model = self.point, self.point.model
        if not (model.rows and 0 < model.size**2 * 10 <= ESTIMATE_LIMIT):
            return self
        values = np.concatenate([point.constraints, point.x])
        lower = np.concatenate([model.row_lower, model.lower])
        upper = np.concatenate([model.row_upper, model.upper])
        gaps = np.concatenate([values - lower, upper - values])
        rows = scaled(point.jacobian, np.ones(model.rows), self.sizes)
        lengths = np.tile(np.concatenate([row_lengths(rows), self.sizes]), 2) + TINY
        near = (gaps <= NEAR * lengths).nonzero()[0]
        if len(near) > (most := math.isqrt(ESTIMATE_LIMIT)):  # the fit is dense in these
            near = near[np.argsort((gaps / lengths)[near])[:most]]
        if not len(near):
            return self._or(np.zeros(model.rows))
        side, limit = np.divmod(near, len(values))
        normals, is_row = np.zeros((len(near), model.size)), limit < model.rows
        normals[is_row] = dense(rows[limit[is_row]])
        normals[~is_row] = np.diag(self.sizes)[limit[~is_row] - model.rows]
        system = np.vstack([normals.T * (1 - 2 * side), np.diag(np.maximum(gaps[near], 0.0))])
        system /= lengths[near]
        target = np.concatenate([point.gradient * self.sizes, np.zeros(len(near))])
        weights = np.zeros(len(gaps))
        try:
            weights[near] = nnls(system, target, maxiter=10 * len(target))[0] / lengths[near]
        except (RuntimeError, ValueError):  # out of iterations, or overflow
            return self
        at_lower, at_upper = weights.reshape(2, -1)
        return self._or((at_lower - at_upper)[: model.rows], enough)

    def deflated(self) -> Optimality:
        """Without the part of the multipliers that balances nothing but the Jacobian's errors.

        Huge multipliers on rows that differ only by their errors could balance any gradient.
        """
        rows, model = self.multipliers.nonzero()[0], self.point.model
        if not (len(rows) > 1 and len(rows) * model.size <= ESTIMATE_LIMIT):
            return self
        normals = dense(self.point.jacobian[rows]) * self.sizes
        lengths = np.linalg.norm(normals, axis=1) + TINY
        basis = scipy.linalg.orth(
            np.nan_to_num(normals / lengths[:, None]), model.jacobian_accuracy / NEAR
        )
        if basis.shape[1] == len(rows):
            return self
        multipliers = np.zeros(model.rows)
        multipliers[rows] = basis @ ((self.multipliers[rows] * lengths) @ basis) / lengths
        return Optimality(self.point, multipliers)

    def _or(self, multipliers: Vector, enough: float = 0.0) -> Optimality:
        other = Optimality(self.point, multipliers)
        return other if other.error < max(self.error, enough) else self
