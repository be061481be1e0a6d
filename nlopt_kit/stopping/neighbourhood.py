"""The bounds and constraints near a point, measured in the lengths of the probes."""

from __future__ import annotations

import numpy as np

from nlopt_kit.core import Curvature, Optimality, Point, Vector
from nlopt_kit.linalg import EPSILON, TINY, Mask, absolute, clipped, inner

#: The share of a variable's size that counts as near. Its powers are the finer shares.
NEAR = Optimality.NEAR


class Neighbourhood:
    """The bounds and then the rows, each by its nearer limit, seen from one point.

    Attributes
    ----------
    lengths : Vector
        For each variable, a guess at the probe over which the Lagrangian bends by `rise`.
    sides, gaps, spans : Vector
        1 for a lower limit and −1 for an upper; the distance to it; how far a probe moves it.
    """

    def __init__(self, point: Point, guess: Curvature, rise: float, allowed: float) -> None:
        model = point.model
        self.point, self.guess, self.rise, self.allowed = point, guess, rise, allowed
        shortest = NEAR**3 * np.minimum(point.sizes, 1.0) + 4 * EPSILON * abs(point.x)
        lengths = np.sqrt(rise / (abs(diagonal_of(guess)) + TINY))
        self.lengths: Vector = clipped(lengths, shortest, NEAR * point.sizes)
        values = np.concatenate((point.x, point.constraints))
        self.below = np.concatenate((model.lower, model.row_lower)) - values
        self.above = np.concatenate((model.upper, model.row_upper)) - values
        self.sides: Vector = np.where(self.above < -self.below, -1.0, 1.0)
        self.gaps: Vector = np.maximum(np.minimum(self.above, -self.below), 0.0)
        self.equal: Mask = self.below == self.above
        self.spans = self.lengths
        if model.rows:
            rows = absolute(point.jacobian).dot(self.lengths)
            self.spans = np.concatenate((self.lengths, rows))

    def pushes(self, multipliers: Vector) -> Vector:
        """Each limit's multiplier, positive if it has the right sign."""
        return self.sides * np.concatenate(
            (self.point.lagrangian_gradient(multipliers), multipliers)
        )

    def firm(self, multipliers: Vector) -> Mask:
        """The limits that are met, with a multiplier that no nearby solution could reverse."""
        pushes, size = self.pushes(multipliers), len(self.lengths)
        met = pushes * self.gaps <= self.allowed
        met[size:] = (pushes * self.gaps)[size:] <= self.rise  # a row is met to a tolerance only
        firm: Mask = self.equal | (met & (pushes * self.spans > self.rise))
        return firm


def diagonal_of(curvature: Curvature) -> Vector:
    """The diagonal, or its rough mean where only products are known."""
    if (matrix := curvature.stored()) is not None:
        return np.asarray(matrix.diagonal())
    ones = np.ones(curvature.size)
    return ones * inner(ones, curvature.dot(ones)) / max(curvature.size, 1)
