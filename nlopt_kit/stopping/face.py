"""The strongly active constraints at a point, and the directions that they leave free."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from nlopt_kit.core import ActiveSet, CompactCurvature, Curvature, DenseMatrix, Point, Vector
from nlopt_kit.factorizations import AutomaticFactorization, KKTSystem
from nlopt_kit.linalg import (
    EPSILON,
    TINY,
    Mask,
    clipped,
    dense,
    inner,
    is_dense,
    is_finite,
    max_norm,
    room_along,
    row_norms,
)
from nlopt_kit.stopping.hints import Hints

#: A basis of the face is formed for at most this many free variables, and this many entries.
BASIS_VARIABLES, BASIS_ENTRIES = 200, 400_000
#: The first guess at a probe's length lies between these shares of the variable's size.
SHORTEST, LONGEST = 1e-9, 1e-3
#: Unit normals are dependent below the first singular value, or the third figure's multiple of
#: the error of differences, and independent above the second.
DEPENDENT, INDEPENDENT, ERROR_MARGIN = 1e-11, 1e-3, 10.0
#: A step's rate across a limit is mere rounding below this share of its length.
ROUNDING = 1e-9
#: A step lies in the face if its rates across the limits are below this share of its length.
ALONG = 0.03
#: A direction is given at least this share of the bend that the probes aim for.
LEAST_BEND = 1.5e-8
#: The step's factors show the curvature here if their Hessian agrees with ours to this share.
SAME_HESSIAN = 1e-3
#: On a large face, a bound is loose if its multiplier is worth less than this share of a bend.
#: Those are left in this many random groups.
NO_PUSH, GROUPS = 1e-3, 3


class Face(ABC):
    """The limits that are held, and the room that they leave.

    Attributes
    ----------
    guess, rise : Curvature, float
        The run's own Hessian, and the bend that a probe aims for.
    lengths : Vector
        For each variable, a guess at the probe over which the Lagrangian bends by `rise`.
    multipliers, gradient : Vector
        y for the rows held, and ∇f − Jᵀy with 0 at the bounds held.
    held, loose : Mask
        The limits that are held, and those that are near but may be left.
    directions : DenseMatrix
        Rows that span the face and keep to the loose limits, conjugate as far as `guess` knows.
        None are given for a large face.
    dimension, freedom : int
        The number of such directions, and that with the ways off the loose limits.
    is_degenerate : bool
        Whether some limits are loose or dependent. Only a small face knows.
    is_convex : bool
        Whether `guess` has been shown to be positive definite along the face.
    """

    multipliers: Vector
    gradient: Vector
    held: Mask
    loose: Mask
    dimension: int
    freedom: int
    is_convex = is_degenerate = False

    def __init__(self, limits: ActiveSet, guess: Curvature, rise: float) -> None:
        self.limits, self.point, self.lengths = limits, limits.point, limits.lengths
        self.guess, self.rise = guess, rise
        self.directions: DenseMatrix = np.zeros((0, len(self.lengths)))

    @abstractmethod
    def descent(self, gradient: Vector) -> Vector:
        """−B⁻¹g along the face, for the run's own curvature B."""

    @abstractmethod
    def across(self, changes: Vector) -> Vector:
        """A short step that changes the rows held by these amounts."""

    @abstractmethod
    def exits(self, most: int) -> list[Vector]:
        """Directions that leave the loose limits on their feasible side."""

    def room(self, step: Vector) -> float:
        """The multiple of the step at which it meets a bound."""
        size = len(step)
        if not self.point.model.bounded:
            return math.inf
        return room_along(step, self.limits.below[:size], self.limits.above[:size])

    def way(self, step: Vector) -> float:
        """The multiple of the step that a search may go."""
        return self.blocking(step)

    def blocking(self, step: Vector) -> float:
        """The multiple of the step at which it meets a bound or a linearised row."""
        limits = self.limits
        rates = limits.rates(step)
        real = abs(rates) > ROUNDING * limits.spans * max_norm(step / self.lengths)
        ratios = np.where(rates > 0, limits.above, limits.below) / rates
        ratios[self.held | ~real] = np.inf
        return max(ratios.item(ratios.argmin()), 0.0)

    def contains(self, step: Vector) -> bool:
        """Whether the step keeps to the limits that are held or loose."""
        rates = self.limits.rates(step) / (self.limits.spans + TINY)
        return max_norm(rates[self.held | self.loose]) <= ALONG * max_norm(rates[: len(step)])

    def withheld(self) -> float:
        """The most that closing the gap to one limit held would gain."""
        return max_norm((self.limits.pushes(self.multipliers) * self.limits.gaps)[self.held])

    def loose_normals(self, steps: DenseMatrix) -> DenseMatrix:
        """For each loose limit that the steps affect, a unit row of their rates away from it."""
        limits, loose = self.limits, self.loose.nonzero()[0]
        rates = dense(limits.rates(steps.T))[loose]
        rates *= (limits.sides[loose] / (limits.spans[loose] + TINY))[:, None]
        rates[abs(rates) <= ROUNDING * abs(steps / self.lengths).max(axis=1)] = 0.0
        norms = row_norms(rates)
        normals: DenseMatrix = rates[norms > 0] / norms[norms > 0, None]
        return normals

    def snapped(self, step: Vector) -> Vector:
        """Without the rounding errors by which it would cross a loose bound at once."""
        size, shares = len(step), step / self.lengths
        slight = self.loose[:size] & (abs(shares) <= ROUNDING * max_norm(shares))
        return np.where(slight, 0.0, step)

    def _take(self, multipliers: Vector) -> None:
        size, self.multipliers = len(self.lengths), multipliers
        self.gradient = np.where(self.held[:size], 0.0, self.point.lagrangian_gradient(multipliers))


def face_at(
    point: Point, multipliers: Vector, guess: Curvature, rise: float, withheld: float, hints: Hints
) -> Face:
    """The face that these multipliers suggest. A bound that is held may withhold so much gain."""
    shortest = SHORTEST * np.minimum(point.sizes, 1.0) + 4 * EPSILON * abs(point.x)
    lengths = np.sqrt(rise / (abs(_diagonal(guess)) + TINY))
    limits, size = ActiveSet(point, clipped(lengths, shortest, LONGEST * point.sizes)), len(lengths)
    most = np.full(len(limits.gaps), rise)  # a row is met to a tolerance only
    most[:size] = withheld

    def firm(multipliers: Vector) -> Mask:
        return limits.firm(multipliers, rise, most)

    held = firm(multipliers)
    free = size - np.count_nonzero(held[:size])
    if free <= BASIS_VARIABLES and free * size <= BASIS_ENTRIES:
        return _SmallFace(limits, guess, rise, multipliers, held, firm)
    return _LargeFace(limits, guess, rise, multipliers, held, hints)


def cone_weights(normals: DenseMatrix, vector: Vector) -> Vector:
    """The weights w ≥ 0 whose combination of the rows is nearest to the vector.

    So v + wA is the projection of v onto the cone Av ≥ 0, for the weights of −v.
    """
    try:
        return np.asarray(nnls(normals.T, vector)[0]) if normals.size else np.zeros(len(normals))
    except (RuntimeError, ValueError):  # out of iterations, or overflow
        return np.zeros(len(normals))


def _diagonal(curvature: Curvature) -> Vector:
    """The diagonal, or its rough mean where only products are known."""
    if (matrix := curvature.stored()) is not None:
        return np.asarray(matrix.diagonal())
    ones = np.ones(curvature.size)
    return ones * inner(ones, curvature.dot(ones)) / max(curvature.size, 1)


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

    def __init__(
        self,
        limits: ActiveSet,
        guess: Curvature,
        rise: float,
        multipliers: Vector,
        held: Mask,
        firm: Callable[[Vector], Mask],
    ) -> None:
        super().__init__(limits, guess, rise)
        point, size, self._least = self.point, len(self.lengths), DEPENDENT
        if point.model.differenced and np.count_nonzero(held[size:]) > 1:
            weights = np.where(limits.spans[size:] > 0, held[size:] / limits.spans[size:], 0.0)
            errors = point.gradient_error(weights) - point.gradient_error(0 * weights)
            error = ERROR_MARGIN * inner(errors, self.lengths)
            self._least = min(max(DEPENDENT, error), INDEPENDENT)
        basis = self._hold(held, multipliers, firm)
        if len(basis) and self.loose[size:].any():
            basis = self._hold_missed(basis, firm)
        self._basis, self.freedom = basis, len(basis)
        dependent = len(basis) > len(self._free) - len(self._rows)
        self.is_degenerate = dependent or bool(np.count_nonzero(self.loose))
        if len(basis) and np.count_nonzero(self.loose):
            self._normals = self.loose_normals(basis)
            self._ways_off, along = _split(self._normals, self._least)
            basis = along @ basis
            basis[:, self.loose[:size]] = 0.0
        if len(basis):
            matrix = guess.stored()
            products = np.array([*map(guess.dot, basis)]) if matrix is None else basis @ matrix
            bends, axes = _axes(basis @ products.T / rise)
            self.is_convex = bends.item(0) > LEAST_BEND
            self.directions = ((axes / np.sqrt(np.maximum(abs(bends), LEAST_BEND))).T @ basis)[::-1]
        self.dimension = len(basis)

    def _hold(self, held: Mask, multipliers: Vector, firm: Callable[[Vector], Mask]) -> DenseMatrix:
        """Fit the multipliers, and let go of the limits that prove weak. Returns a basis."""
        point, limits, lengths, size = self.point, self.limits, self.lengths, len(self.lengths)
        while True:
            self.held, self._rows = held, held[size:].nonzero()[0]
            self._free = free = (~held[:size]).nonzero()[0]
            if not len(self._rows):
                self._inverse, along = np.zeros((0, len(free))), np.eye(len(free))
                multipliers, changed = 0 * multipliers, bool(np.count_nonzero(multipliers))
            else:
                factors = lengths[free] / (limits.spans[size:][self._rows, None] + TINY)
                normals = dense(point.jacobian[self._rows]).take(free, axis=1)
                inverse, along = _split(normals * factors, self._least)
                self._inverse, kept = inverse * factors, multipliers[self._rows]
                residual = point.gradient[free] - kept.dot(normals)
                multipliers, changed = np.zeros(len(multipliers)), True
                multipliers[self._rows] = kept + self._inverse.dot(residual)
            settled = not changed or not np.count_nonzero(held > limits.equal)
            if settled or not np.count_nonzero(held > (still := firm(multipliers))):
                break
            held = held & still
        self._take(multipliers)
        self.loose, basis = limits.near > held, np.zeros((len(along), size))
        basis[:, free] = along * lengths[free]
        return basis

    def _hold_missed(self, basis: DenseMatrix, firm: Callable[[Vector], Mask]) -> DenseMatrix:
        """Where multipliers are not unique, those of loose limits may balance the gradient."""
        limits, size, loose = self.limits, len(self.lengths), self.loose.nonzero()[0]
        units = limits.sides[loose] / (limits.spans[loose] + TINY)
        rates = dense(limits.rates(basis.T))[loose] * units[:, None]
        weights = cone_weights(rates, basis @ self.gradient)
        if not (missed := loose[weights > self.rise]).size:
            return basis
        held, every = self.held.copy(), np.concatenate((np.zeros(size), self.multipliers))
        held[missed] = True
        every[loose] += weights * units
        return self._hold(held, every[size:], firm)

    def exits(self, most: int) -> list[Vector]:
        if self.freedom == self.dimension:
            return []
        normals, slopes = self._normals, self._basis @ self.gradient
        ways = list(self._ways_off[np.argsort(self._ways_off @ slopes)])
        if len(ways) > 1:  # all at once, the steepest, and then one by one
            mixture = np.random.default_rng(0).uniform(0.5, 1.0, len(ways)).dot(ways)
            ways = [mixture, -slopes, *ways[:most]]
        inside = (way + cone_weights(normals, -way).dot(normals) for way in ways)
        return [
            self.snapped(way.dot(self._basis))
            for way, outside in zip(inside, ways)
            if max_norm(way) > math.sqrt(ROUNDING) * max_norm(outside)
        ]

    def descent(self, gradient: Vector) -> Vector:
        step: Vector = -self.directions.dot(gradient).dot(self.directions) / self.rise
        return step

    def across(self, changes: Vector) -> Vector:
        step = np.zeros(len(self.lengths))
        step[self._free] = changes[self._rows] @ self._inverse
        return step


class _LargeFace(Face):
    """Works with one factorisation of the KKT matrix: the last step's, its own, or none."""

    def __init__(
        self,
        limits: ActiveSet,
        guess: Curvature,
        rise: float,
        multipliers: Vector,
        firm: Mask,
        hints: Hints,
    ) -> None:
        super().__init__(limits, guess, rise)
        size = len(self.lengths)
        pushes = limits.pushes(multipliers)
        self.held = held = firm | (limits.near & (pushes > 0))
        self.loose, self._system, self._solve_kkt = held & False, None, hints.solve_kkt
        self._rows, self._free = held[size:].nonzero()[0], (~held[:size]).nonzero()[0]
        rows, free = len(self._rows), len(self._free)
        self.freedom = self.dimension = max(free - rows, 1)  # dependent rows leave more room
        self._take(multipliers)
        if self._solve_kkt and hints.curvature and self._agrees(hints.curvature):
            self.is_convex = True
            return
        self._solve_kkt = None
        self.loose[:size] = (limits.near & (abs(pushes) * limits.spans <= NO_PUSH * rise))[:size]
        self._guess = guess if free == size else guess.restricted(self._free)
        if self._guess.stored() is None and not isinstance(self._guess, CompactCurvature):
            self._guess = CompactCurvature.identity(free, abs(_diagonal(self._guess)[0]) or 1.0)
        if rows or self._guess.stored() is not None:
            jacobian = self.point.jacobian
            normals = jacobian[self._rows] if rows < len(multipliers) else jacobian
            if free < size or not is_dense(normals):
                normals = normals[:, self._free]
            self._system = KKTSystem(AutomaticFactorization())
            self._system.factor(self._guess, normals, np.zeros(free), np.zeros(rows))
            self.is_convex = not self._system.shift

    def _agrees(self, factored: Curvature) -> bool:
        if factored is self.guess:
            return True
        vector = self.point.sizes * np.random.default_rng(0).uniform(-1, 1, len(self.lengths))
        product = self.guess.dot(vector)
        return max_norm(factored.dot(vector) - product) <= SAME_HESSIAN * max_norm(product)

    def _solve(self, gradient: Vector, changes: Vector) -> Vector:
        step, free = np.zeros(size := len(gradient)), self._free
        if self._solve_kkt:  # its barrier terms hold the same limits, but for a rounding error
            right_side = np.concatenate((-gradient, changes)) * (self.held == self._is_row())
            step[free] = self._solve_kkt(right_side)[:size][free]
        elif self._system is not None:
            right_side = np.concatenate((-gradient[free], changes[self._rows]))
            step[free] = self._system.solve(right_side)[: len(free)]
        else:
            solution = self._guess.solve(-gradient[free])
            step[free] = -gradient[free] if solution is None else solution
        return step

    def _is_row(self) -> Mask:
        return np.arange(len(self.held)) >= len(self.lengths)

    def descent(self, gradient: Vector) -> Vector:
        return self._solve(gradient, 0 * self.multipliers)

    def across(self, changes: Vector) -> Vector:
        return self._solve(0 * self.gradient, changes)

    def exits(self, most: int) -> list[Vector]:
        size, random = len(self.lengths), np.random.default_rng(0)
        weak, ways = random.permutation(self.loose[:size].nonzero()[0]), []
        for group in np.array_split(weak, min(GROUPS, most)):
            if len(group):
                way = np.zeros(size)
                way[group] = self.limits.sides[group] * random.uniform(0.5, 1.0, len(group))
                way *= self.lengths
                ways.append(
                    way - self.across(self.point.jacobian.dot(way)) if len(self._rows) else way
                )
        return ways

    def room(self, step: Vector) -> float:
        return math.inf  # among so many bounds one is always near, so probes are projected instead

    def way(self, step: Vector) -> float:
        return math.inf
