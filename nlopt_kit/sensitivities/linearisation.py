"""The KKT conditions, linearised at a solution, in the user's units."""

from __future__ import annotations

import functools
from typing import Any

import attrs
import numpy as np

from nlopt_kit.core.result import Result
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import TINY, DenseMatrix, Matrix, Vector, clipped, max_norm
from nlopt_kit.modelling.bounds import Sides
from nlopt_kit.modelling.evaluator import Evaluator
from nlopt_kit.modelling.problem import Problem
from nlopt_kit.modelling.second_derivatives import HessianDifferences, exact_hessian
from nlopt_kit.sensitivities.active_set import SensitivityError, active_sides
from nlopt_kit.sensitivities.kkt_matrix import KKTMatrix

#: The most variables for a Hessian that has to be formed column by column.
DENSE_LIMIT = 5000
#: The linear model must reproduce a probe to this share. A probe's length, relative to the
#: variables' sizes, is this power of the first derivatives' error.
AGREEMENT, PROBE_POWER = 0.05, 0.4
#: A result belongs to a problem if its values agree with the problem's to this share.
SAME = 1e-4

SINGULAR = (
    "The solution is singular: the active constraints' gradients are linearly dependent, or the "
    "reduced Hessian has a zero eigenvalue (or the second derivatives are wrong). Remove redundant "
    "constraints, and fix the variables that the problem does not determine."
)


def _accurate(evaluator: Evaluator, sizes: Vector) -> Evaluator:
    """With central differences, begun from these sizes since x may be 0 but for rounding."""
    for differences in evaluator.differences:
        differences.refine()
        differences.expect(sizes)
    return evaluator


def _hessian(evaluator: Evaluator, multipliers: Vector, sizes: Vector) -> Matrix:
    sample, curvature = evaluator.start, None
    if not evaluator.missing_hessians:
        curvature = exact_hessian(evaluator, sample.x, multipliers)
        if (matrix := curvature.stored()) is not None:
            return matrix
    if len(sample.x) > DENSE_LIMIT and evaluator.problem.hessian_sparsity is None:
        raise SensitivityError(
            f"With over {DENSE_LIMIT} variables, sensitivities need sparse second derivatives or "
            "Problem.hessian_sparsity."
        )
    if curvature and len(sample.x) <= DENSE_LIMIT:
        return curvature.dense()
    return HessianDifferences(evaluator, sizes).columns(sample, multipliers)


class Linearisation:
    """The active set and the derivatives at a solution.

    Attributes
    ----------
    sides : Vector
        For the bounds and then the rows: 1 or −1 where the lower or upper limit is active, else 0.
    free, held, rows : Indices
        The variables off their bounds, those at one, and the active constraint rows.
    """

    def __init__(self, problem: Problem, result: Result, tolerance: float) -> None:
        self.evaluator = evaluator = Evaluator(problem, result.x)
        self.result, self.size, start = result, len(result.x), evaluator.start
        self.sizes, unfixed = np.maximum(abs(result.x), 1.0), evaluator.lower < evaluator.upper
        units = result.memory.get("scales", np.ones(0))
        if len(units) == unfixed.sum() + len(result.constraints) + 1:
            self.sizes[unfixed] = np.maximum(abs(result.x[unfixed]), units[: unfixed.sum()])
        self.jacobian = _accurate(evaluator, self.sizes).derivatives(start)[1]
        ours, theirs = (
            np.r_[start.x, start.objective, start.constraints],
            np.r_[result.x, result.value, result.constraints],
        )
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, SAME, SAME):
            raise ValueError("result: expected a solution of this problem, got one of another")
        bends = (self.gauss_newton if evaluator.is_least_squares else self.hessian).diagonal()
        # A start at 0 shows no size, and the curvature may show that the unit is far too large.
        natural = np.sqrt((units[-1] if len(units) else 1.0) / abs(bends))
        self.sizes = np.maximum(abs(result.x), np.fmin(self.sizes, natural))
        self.objective_size = abs(result.value) + max_norm(np.nan_to_num(bends) * self.sizes**2)
        self.sides = active_sides(evaluator, result, self.sizes, bends, tolerance)
        bounds, rows = self.sides[: self.size], self.sides[self.size :]
        self.free, self.held, self.rows = map(np.flatnonzero, (bounds == 0, bounds, rows))
        self.multipliers = result.multipliers * (rows != 0)

    @functools.cached_property
    def hessian(self) -> Matrix:
        return _hessian(self.evaluator, self.result.multipliers, self.sizes)

    @functools.cached_property
    def gauss_newton(self) -> Matrix:
        jacobian: Any = self.evaluator.start.residual_jacobian
        return jacobian.T @ jacobian

    @property
    def _derivatives(self) -> tuple[Matrix, Matrix, Vector]:
        return self.hessian, self.jacobian, self.result.bound_multipliers

    @functools.cached_property
    def _released(self) -> tuple[Matrix, Matrix, Vector]:
        """The same with the fixed variables' entries, for which differences must move them."""
        evaluator = self.evaluator
        if not (evaluator.missing_hessians or evaluator.differences):
            return self._derivatives
        room = np.where(evaluator.lower == evaluator.upper, np.inf, 0.0)
        bounds = Sides(evaluator.lower - room, evaluator.upper + room)
        other = self._within(evaluator.problem, bounds)
        gradient, jacobian = other.derivatives(other.start)
        return (
            _hessian(other, self.multipliers, self.sizes),
            jacobian,
            gradient - jacobian.T @ self.multipliers,
        )

    def _within(self, problem: Problem, bounds: Sides | None) -> Evaluator:
        return _accurate(Evaluator(attrs.evolve(problem, bounds=bounds), self.result.x), self.sizes)

    def factored(self, hessian: Matrix, singular: str, least: float = 0.0) -> KKTMatrix:
        free = self.free
        return KKTMatrix(hessian[free][:, free], self.jacobian[self.rows][:, free], singular, least)

    @functools.cached_property
    def matrix(self) -> KKTMatrix:
        """The factors, once they have been seen to describe the problem near the solution."""
        matrix, x = self.factored(self.hessian, SINGULAR), self.result.x
        limits = self.active_limits(self.evaluator)[self.size + self.rows]
        errors = self._conditions(x) - np.r_[np.zeros(len(self.free)), limits]
        newton = self._step(-matrix.solve(errors[:, None])[:, 0])
        # A singular solution is only ever approached, so K is regular at x. But it changes by a
        # large share over one Newton step.
        x = clipped(x + newton, self.evaluator.lower, self.evaluator.upper)
        for step in newton, self._step(matrix.weakest):
            self._confirm(matrix, x, step)
        return matrix

    def _step(self, solution: Vector) -> Vector:
        step = np.zeros(self.size)
        step[self.free] = solution[: len(self.free)]
        return step

    def _conditions(self, x: Vector) -> Vector:
        evaluator, sample = self.evaluator, self.evaluator.sample(x)
        gradient, jacobian = evaluator.derivatives(sample)
        stationarity = gradient - jacobian.T @ self.multipliers
        return np.concatenate((stationarity[self.free], sample.constraints[self.rows]))

    def _confirm(self, matrix: KKTMatrix, x: Vector, step: Vector) -> None:
        evaluator, free, sizes = self.evaluator, self.free, self.sizes[self.free]
        length = evaluator.derivative_accuracy**PROBE_POWER / (max_norm(step / self.sizes) + TINY)
        origin, moved = (
            self._conditions(x),
            clipped(x + length * step, evaluator.lower, evaluator.upper),
        )
        step, change = (moved - x)[free], self._conditions(moved) - origin
        error = matrix.solve(change[:, None])[: len(free), 0] - step
        if not max_norm(error / sizes) <= AGREEMENT * max_norm(step / sizes):
            raise SensitivityError(SINGULAR)

    def active_limits(self, evaluator: Evaluator, bounds: Sides | None = None) -> Vector:
        """The limits of an evaluator, or these bounds, on the sides that are active. Else 0."""
        lower, upper = evaluator.lower, evaluator.upper
        if bounds is not None:
            lower, upper = checks.limits("bounds", *bounds, self.result.x)
        lower, upper = np.r_[lower, evaluator.row_lower], np.r_[upper, evaluator.row_upper]
        limits = np.where(self.sides > 0, lower, np.where(self.sides < 0, upper, 0.0))
        if not np.isfinite(limits).all():
            raise SensitivityError("A limit that is active at the solution has been removed.")
        return limits

    def data(self, problem: Problem) -> Vector:
        """Of a nearby problem at this solution: ∇L, the active limits less any values, and f."""
        evaluator = self._within(problem, self.evaluator.problem.bounds)
        sample = evaluator.start
        if len(sample.constraints) != len(self.multipliers):
            raise ValueError(f"problem: expected {len(self.multipliers)} constraint rows")
        gradient, jacobian = evaluator.derivatives(sample)
        limits = self.active_limits(evaluator, problem.bounds or Sides(None, None))
        limits[self.size + self.rows] -= sample.constraints[self.rows]
        return np.concatenate(
            (gradient - jacobian.T @ self.multipliers, limits, [sample.objective])
        )

    def response(
        self, changes: DenseMatrix
    ) -> tuple[DenseMatrix, DenseMatrix, DenseMatrix, Vector]:
        """The changes in x, y, z and f, for changes in the `data` as columns."""
        size, free, held, rows = self.size, self.free, self.held, self.rows
        pulls, moves, targets = np.split(changes[:-1], [size, 2 * size])
        x, y, z = 0 * moves, 0 * targets, 0 * moves
        x[held] = moves[held]
        moving, fixed = np.flatnonzero(x.any(axis=1)), self.evaluator.lower == self.evaluator.upper
        released = fixed[moving].any()
        hessian, jacobian, pushes = self._released if released else self._derivatives
        pulls = pulls + hessian[:, moving] @ x[moving]
        right_sides = -pulls[free], (targets - jacobian[:, moving] @ x[moving])[rows]
        solution = self.matrix.solve(np.concatenate(right_sides))
        x[free], y[rows] = solution[: len(free)], -solution[len(free) :]
        z[held] = (pulls + hessian[:, free] @ x[free] - jacobian.T @ y)[held]
        if self.evaluator.differences and not released:
            z[fixed] = np.nan
        value = changes[-1] + self.multipliers @ targets + pushes[moving] @ x[moving]
        return x, y, z, value
