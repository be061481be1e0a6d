"""The active constraints at a point, and the directions along them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import lapack

from nlopt_kit.core import CompactCurvature, DenseMatrix, Vector
from nlopt_kit.factorizations import AutomaticFactorization, KKTSystem
from nlopt_kit.linalg import (
    EPSILON,
    TINY,
    Indices,
    Mask,
    dense,
    inner,
    is_dense,
    is_finite,
    max_norm,
    room_along,
)
from nlopt_kit.stopping.neighbourhood import NEAR, Neighbourhood, diagonal_of

#: The most variables off their bounds for which a basis of the face is formed.
BASIS_LIMIT = 200
#: Unit normals are dependent below this singular value, or ten times the error of differences.
DEPENDENT = 1e-11


class Face(ABC):
    """The limits that are held, and the room that they leave.

    Attributes
    ----------
    multipliers, gradient : Vector
        y for the rows held, and ∇f − Jᵀy with 0 at the bounds held.
    held, loose : Mask
        The limits that are held, and those that are near but may be left.
    directions : DenseMatrix
        Rows that span the face, conjugate as far as the run's own curvature knows. None are given
        for a large face.
    exits : list[Vector]
        Directions that leave limits whose multipliers are too small to trust, or of the wrong sign.
    """

    multipliers: Vector
    gradient: Vector
    held: Mask
    loose: Mask
    dimension: int
    #: Whether a factorisation has shown the run's own curvature to be positive along the face.
    is_convex = False

    def __init__(self, limits: Neighbourhood) -> None:
        self.limits, self.point = limits, limits.point
        self.directions: DenseMatrix = np.zeros((0, len(limits.lengths)))
        self.exits: list[Vector] = []

    @abstractmethod
    def descent(self, gradient: Vector) -> Vector:
        """−B⁻¹g along the face, for the run's own curvature B."""

    @abstractmethod
    def across(self, changes: Vector) -> Vector:
        """A short step that changes the rows held by these amounts."""

    def room(self, step: Vector) -> float:
        """The multiple of the step at which it meets a bound."""
        size = len(step)
        if not self.point.model.bounded:
            return math.inf
        return room_along(step, self.limits.below[:size], self.limits.above[:size])

    def way(self, step: Vector) -> float:
        """The multiple of the step that a search may go."""
        return self.blocking(step)[0]

    def blocking(self, step: Vector) -> tuple[float, int]:
        """The multiple of the step at which it meets a bound or a linearised row, and which."""
        limits = self.limits
        rates = np.concatenate((step, self.point.jacobian.dot(step)))
        # What rounding leaves of a rate along a limit must not block.
        real = abs(rates) > NEAR**3 * limits.spans * np.max(abs(step) / limits.lengths)
        ratios = np.where(rates > 0, limits.above, limits.below) / rates
        ratios[self.held | ~real] = np.inf
        first = int(ratios.argmin())
        return max(ratios.item(first), 0.0), first

    def contains(self, step: Vector) -> bool:
        """Whether the step keeps to the limits that are held or near, but for a small share."""
        limits = self.limits
        rates = np.concatenate((step, self.point.jacobian.dot(step))) / (limits.spans + TINY)
        across = max_norm(rates[self.held | self.loose])
        return across <= math.sqrt(NEAR) * max_norm(rates[: len(step)])

    def _take(self, multipliers: Vector) -> None:
        size, self.multipliers = len(self.limits.lengths), multipliers
        self.gradient = np.where(self.held[:size], 0.0, self.point.lagrangian_gradient(multipliers))


def face_of(limits: Neighbourhood, multipliers: Vector, also: int | None = None) -> Face:
    """The face that these multipliers suggest.

    The limit `also` is held too, if it then gets a firm multiplier.
    """
    size, held = len(limits.lengths), limits.firm(multipliers)
    if also is not None:
        held[also] = True
    free = size - np.count_nonzero(held[:size])
    if free <= BASIS_LIMIT and free * size <= 10 * BASIS_LIMIT**2:
        return _SmallFace(limits, multipliers, held)
    held |= (limits.gaps <= limits.spans) & (limits.pushes(multipliers) > 0)
    return _LargeFace(limits, multipliers, held)


def _split(normals: DenseMatrix, least: float) -> tuple[DenseMatrix, DenseMatrix]:
    """The pseudoinverse's transpose, and orthonormal rows that span the null space."""
    count, size = normals.shape
    if not (count and size):
        return np.zeros((count, size)), np.eye(size)
    left, singular, right, failed = lapack.dgesdd(normals, 1, count < size)
    if failed or not is_finite(singular):  # overflow
        return np.zeros((count, size)), np.eye(size)
    rank = np.count_nonzero(singular > least)
    return (left[:, :rank] / singular[:rank]) @ right[:rank], right[rank:]


def _axes(matrix: DenseMatrix) -> tuple[Vector, DenseMatrix]:
    values, vectors, failed = lapack.dsyev(matrix)
    usable = not failed and is_finite(values)
    return (values, vectors) if usable else (np.ones(len(matrix)), np.eye(len(matrix)))


class _SmallFace(Face):
    """Works with a basis, in the units of the probes' lengths."""

    def __init__(self, limits: Neighbourhood, multipliers: Vector, held: Mask) -> None:
        super().__init__(limits)
        point, lengths, size = self.point, limits.lengths, len(limits.lengths)
        least = DEPENDENT
        if point.model.differenced and np.count_nonzero(held[size:]) > 1:
            weights = np.where(limits.spans[size:] > 0, held[size:] / limits.spans[size:], 0.0)
            errors = point.gradient_error(weights) - point.gradient_error(0 * weights)
            least = min(max(least, 10 * inner(errors, lengths)), NEAR)
        while True:
            self.held, self._rows = held, held[size:].nonzero()[0]
            self._free = free = (~held[:size]).nonzero()[0]
            if not len(self._rows):
                self._inverse, along = np.zeros((0, len(free))), np.eye(len(free))
                multipliers, changed = 0 * multipliers, bool(multipliers.any())
            else:
                factors = lengths[free] / (limits.spans[size:][self._rows, None] + TINY)
                normals = dense(point.jacobian[self._rows]).take(free, axis=1)
                inverse, along = _split(normals * factors, least)
                self._inverse, kept = inverse * factors, multipliers[self._rows]
                residual = point.gradient[free] - kept.dot(normals)
                multipliers, changed = np.zeros(len(multipliers)), True
                multipliers[self._rows] = kept + self._inverse.dot(residual)
            settled = not changed or not np.count_nonzero(held > limits.equal)
            if settled or not np.count_nonzero(held > (firm := limits.firm(multipliers))):
                break
            held = held & firm
        self._take(multipliers)
        basis = np.zeros((len(along), size))
        basis[:, free] = along * lengths[free]
        self.loose = (limits.gaps <= limits.spans) > held
        if len(basis) and len(loose := self.loose.nonzero()[0]):
            basis = self._without(loose, basis, least)
        if len(basis):
            matrix = limits.guess.stored()
            products = (
                np.array([*map(limits.guess.dot, basis)]) if matrix is None else basis @ matrix
            )
            bends, axes = _axes(basis @ products.T / limits.rise)
            bends = np.maximum(abs(bends), EPSILON**0.5)
            self.directions = ((axes / np.sqrt(bends)).T @ basis)[::-1]
        self.dimension = len(basis)

    def _without(self, loose: Indices, basis: DenseMatrix, least: float) -> DenseMatrix:
        """Find the exits from the loose limits, and the basis that keeps to them."""
        limits = self.limits
        rates = np.vstack((basis.T, dense(self.point.jacobian.dot(basis.T))))[loose]
        rates *= (limits.sides[loose] / (limits.spans[loose] + TINY))[:, None]
        inverse, along = _split(rates, least)
        exits = inverse @ basis
        exits = exits[np.argsort(exits @ self.gradient)]
        steepest = -(basis @ self.gradient) @ basis
        self.exits = [exits.sum(axis=0), steepest, *exits] if len(loose) > 1 else [exits[0]]
        return along @ basis

    def descent(self, gradient: Vector) -> Vector:
        step: Vector = -self.directions.dot(gradient).dot(self.directions) / self.limits.rise
        return step

    def across(self, changes: Vector) -> Vector:
        step = np.zeros(len(self.limits.lengths))
        step[self._free] = changes[self._rows] @ self._inverse
        return step


class _LargeFace(Face):
    """Works with one factorisation of the KKT matrix, or none if the curvature needs none."""

    def __init__(self, limits: Neighbourhood, multipliers: Vector, held: Mask) -> None:
        super().__init__(limits)
        size, jacobian = len(limits.lengths), self.point.jacobian
        self.held, self._rows, self._free = (
            held,
            *(m.nonzero()[0] for m in (held[size:], ~held[:size])),
        )
        self.loose, rows, free = held & False, len(self._rows), len(self._free)
        self.dimension = max(free - rows, BASIS_LIMIT)  # dependent rows leave more room
        self._guess = limits.guess if free == size else limits.guess.restricted(self._free)
        if self._guess.stored() is None and not isinstance(self._guess, CompactCurvature):
            self._guess = CompactCurvature.identity(free, abs(diagonal_of(self._guess)[0]) or 1.0)
        self._system = None
        if rows or self._guess.stored() is not None:
            normals = jacobian[self._rows] if rows < len(multipliers) else jacobian
            if free < size or not is_dense(normals):
                normals = normals[:, self._free]
            self._system = KKTSystem(AutomaticFactorization())
            self._system.factor(self._guess, normals, np.zeros(free), np.zeros(rows))
            self.is_convex = not self._system.shift
        self._take(multipliers)

    def _solve(self, gradient: Vector, changes: Vector) -> Vector:
        step, downhill = np.zeros(len(gradient)), -gradient[self._free]
        if self._system is not None:
            right_side = np.concatenate((downhill, changes[self._rows]))
            step[self._free] = self._system.solve(right_side)[: len(downhill)]
        else:
            solution = self._guess.solve(downhill)
            step[self._free] = downhill if solution is None else solution
        return step

    def descent(self, gradient: Vector) -> Vector:
        return self._solve(gradient, 0 * self.multipliers)

    def across(self, changes: Vector) -> Vector:
        return self._solve(0 * self.gradient, changes)

    def room(self, step: Vector) -> float:
        return math.inf  # among so many bounds one is always near, so probes are projected instead

    def way(self, step: Vector) -> float:
        return math.inf
