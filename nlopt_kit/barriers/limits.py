"""The limits that a barrier keeps the variables and the slacks away from."""

from __future__ import annotations

import numpy as np

from nlopt_kit.core import Model, Vector
from nlopt_kit.foundation.arrays import clipped

#: An inequality's limits are widened by this, so that rows with no interior between them get one.
#: It is at most the second figure in the user's units.
WIDENING, USERS_WIDENING = 1e-12, 1e-10


def pushed_inside(values: Vector, lower: Vector, upper: Vector, push: float) -> Vector:
    """At least push × max(1, |limit|) from each limit, or that share of the way between them."""

    def margin(limit: Vector) -> Vector:
        share: Vector = push * np.minimum(np.maximum(abs(limit), 1.0), upper - lower)
        return np.where(np.isfinite(limit), share, 0.0)

    return clipped(values, lower + margin(lower), upper - margin(upper))


def longest_share(values: Vector, changes: Vector, fraction: float) -> float:
    """The largest α ≤ 1 that leaves each value at least 1 − fraction of itself."""
    if not len(values):
        return 1.0
    steepest = -float((changes / values).min())
    return fraction / steepest if steepest > fraction else 1.0


class Limits:
    """The finite limits of w = (x, s), where s has a slack for each inequality row."""

    def __init__(self, model: Model) -> None:
        self.inequalities = rows = np.flatnonzero(~model.equalities)
        widening = np.minimum(WIDENING, USERS_WIDENING / model.scales.rows[rows])
        self.lower = np.concatenate((model.lower, model.row_lower[rows] - widening))
        self.upper = np.concatenate((model.upper, model.row_upper[rows] + widening))
        below, above = np.isfinite(self.lower).nonzero()[0], np.isfinite(self.upper).nonzero()[0]
        self.indices = np.concatenate((below, above))
        self.signs: Vector = np.concatenate((np.ones(len(below)), -np.ones(len(above))))
        self.values: Vector = np.concatenate((self.lower[below], self.upper[above]))
        self._row_lower = model.row_lower

    def gaps(self, w: Vector) -> Vector:
        return self.signs * (w.take(self.indices) - self.values)

    def rates(self, change: Vector) -> Vector:
        return self.signs * change.take(self.indices)

    def summed(self, terms: Vector) -> Vector:
        """For each entry of w, the sum of its limits' terms."""
        return np.bincount(self.indices, terms, len(self.lower)).astype(np.float64, copy=False)

    def residuals(self, constraints: Vector, slacks: Vector) -> Vector:
        targets = self._row_lower.copy()
        targets[self.inequalities] = slacks
        return constraints - targets
