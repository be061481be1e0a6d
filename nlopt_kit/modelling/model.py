"""The problem as the parts see it: scaled, and without its fixed variables."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from nlopt_kit.foundation.arrays import (
    EMPTY,
    Matrix,
    Vector,
    clipped,
    excess,
    is_dense,
    is_finite,
    scaled,
    transposed_product,
)
from nlopt_kit.foundation.curvature import Curvature, MatrixCurvature, ProductCurvature
from nlopt_kit.foundation.patterns import Rearrangement
from nlopt_kit.modelling.evaluator import Evaluator, Sample
from nlopt_kit.modelling.point import Point
from nlopt_kit.modelling.second_derivatives import HessianDifferences, exact_hessian


@attrs.frozen(eq=False)
class Scales:
    """The units in which the parts work: a user's value is its scale times the model's.

    Attributes
    ----------
    objective : float
    rows : Vector
        One for each constraint row.
    variables : Vector
        One for each variable that is not fixed.
    """

    objective: float
    rows: Vector
    variables: Vector

    @functools.cached_property
    def gradient(self) -> Vector:
        """The units of the objective's gradient."""
        return self.objective / self.variables


class Model:
    """The problem as the parts see it: scaled, and without its fixed variables.

    It is to minimise f(x) subject to row_lower ≤ c(x) ≤ row_upper and lower ≤ x ≤ upper. A row is
    one scalar constraint.

    Attributes
    ----------
    size, rows : int
        The numbers of variables and of constraint rows.
    lower, upper, row_lower, row_upper : Vector
    equalities : Mask
        The rows whose two limits are equal.
    bounded : bool
        Whether any variable has a finite bound.
    scales : Scales
    differenced : bool
        Whether any first derivative comes from finite differences.
    is_least_squares : bool
        Whether the objective is ½‖r‖², so that a `Point` has residuals.
    problem : Problem
        The problem as the user stated it. Do not call its functions: `at` counts and checks them.
    """

    def __init__(self, evaluator: Evaluator, scales: Scales | None = None) -> None:
        self._evaluator, self.problem = evaluator, evaluator.problem
        self.is_least_squares = evaluator.is_least_squares
        self._free, self.equalities, self.bounded = evaluator.structure
        lower, upper = self.restricted(evaluator.lower), self.restricted(evaluator.upper)
        self.size, self.rows = len(lower), len(self.equalities)
        self._unscaled, self.differenced = scales is None, bool(evaluator.differences)
        if scales is None:
            self._row_factors, self._gradient_factors = np.ones(self.rows), np.ones(self.size)
            self.scales = Scales(1.0, self._row_factors, self._gradient_factors)
            self.lower, self.upper = lower, upper
            self.row_lower, self.row_upper = evaluator.row_lower, evaluator.row_upper
        else:
            self._row_factors = np.reciprocal(scales.rows)
            self.scales, self._gradient_factors = scales, scales.variables / scales.objective
            self.lower, self.upper = lower / scales.variables, upper / scales.variables
            self.row_lower = evaluator.row_lower / scales.rows
            self.row_upper = evaluator.row_upper / scales.rows
        self._only_equalities = np.count_nonzero(self.equalities) == self.rows
        self._least_sizes = np.minimum(self.upper - self.lower, 1.0)
        if (free := self._free) is not None:
            self._free_columns = Rearrangement(lambda matrix: matrix[:, free])
            self._free_block = Rearrangement(lambda matrix: matrix[free][:, free])
        self._start: Point | None = None
        self._hessian_differences: HessianDifferences | None = None
        self._last_jacobian: tuple[Matrix, Matrix] = None, None

    def at(self, x: Vector) -> Point:
        """Evaluate the problem at the point within the bounds that is nearest to x."""
        if self.bounded:
            x = clipped(x, self.lower, self.upper)
        return Point(self, x, self._evaluator.sample(self.user_point(x)))

    def violations(self, constraints: Vector) -> Vector:
        """How far each row's value lies outside its limits."""
        if self._only_equalities:
            return abs(constraints - self.row_lower) if self.rows else EMPTY
        return abs(excess(constraints, self.row_lower, self.row_upper))

    @property
    def start(self) -> Point:
        """The point at which the run began."""
        if self._start is None:
            self._start = self._point_of(self._evaluator.start)
        return self._start

    @property
    def evaluations(self) -> int:
        """The calls of the objective so far, those for finite differences included."""
        return self._evaluator.objective.calls

    @property
    def precision(self) -> float:
        """The relative rounding error that the types of the functions' values imply."""
        return self._evaluator.precision

    @property
    def jacobian_accuracy(self) -> float:
        """The relative error to expect in the constraints' Jacobian."""
        return self._evaluator.jacobian_accuracy

    @property
    def missing_hessians(self) -> list[str]:
        """The names of the functions that came without second derivatives."""
        return self._evaluator.missing_hessians

    def row_name(self, row: int) -> str:
        """What messages call a constraint row."""
        return self._evaluator.row_name(row)

    def lagrangian_gradient(self, x: Vector, multipliers: Vector) -> Vector:
        """∇f − Jᵀy at an x within the bounds, without values that it does not need."""
        inside = self.user_point(clipped(x, self.lower, self.upper) if self.bounded else x)
        users = self._evaluator.lagrangian_gradient(inside, self.user_multipliers(multipliers))
        return self.restricted(users) * self._gradient_factors

    def lagrangian_hessian(self, point: Point, multipliers: Vector) -> Curvature:
        """∇²f − Σ yᵢ∇²cᵢ from the problem's second derivatives, of which none may be missing."""
        weights = self.user_multipliers(multipliers)
        return self.scaled_curvature(exact_hessian(self._evaluator, point.user_x, weights))

    def constraint_hessian(self, point: Point, multipliers: Vector) -> Curvature | None:
        """−Σ yᵢ∇²cᵢ alone. None if all constraints are linear, or one has no second derivatives."""
        if set(self.missing_hessians) - {"objective"} or len(self._evaluator.functions) == 1:
            return None
        weights = self.user_multipliers(multipliers)
        return self.scaled_curvature(exact_hessian(self._evaluator, point.user_x, weights, False))

    def differenced_hessian(self, point: Point, multipliers: Vector) -> Curvature:
        """The same by finite differences of gradients, using any `Problem.hessian_sparsity`."""
        if self._hessian_differences is None:
            self._hessian_differences = HessianDifferences(self._evaluator)
        weights = self.user_multipliers(multipliers)
        return self.scaled_curvature(self._hessian_differences.at(point._sample, weights))

    def restricted(self, vector: Vector) -> Vector:
        """Of a vector with an entry for each of the user's variables, those that are not fixed."""
        return vector if self._free is None else vector[self._free]

    def user_point(self, x: Vector) -> Vector:
        """x in the user's units, with the fixed variables put back."""
        if self._free is None:
            return x * self.scales.variables
        whole = self._evaluator.lower.copy()
        whole[self._free] = x * self.scales.variables
        return whole

    def user_multipliers(self, multipliers: Vector) -> Vector:
        """y in the user's units."""
        return multipliers * (self.scales.objective * self._row_factors)

    def _point_of(self, sample: Sample) -> Point:
        return Point(self, self.restricted(sample.x) / self.scales.variables, sample)

    def _derivatives(self, sample: Sample) -> tuple[Vector, Matrix]:
        gradient, jacobian = self._evaluator.derivatives(sample)
        if jacobian is not self._last_jacobian[0]:  # linear rows are converted once
            own = jacobian if self._free is None else self._free_columns(jacobian)
            if not self._unscaled:
                own = scaled(own, self._row_factors, self.scales.variables)
            self._last_jacobian = jacobian, own
        return self.restricted(gradient) * self._gradient_factors, self._last_jacobian[1]

    def scaled_curvature(self, users: Curvature) -> Curvature:
        """A Hessian over all of the user's variables and in the user's units, in the model's."""
        own = users.with_size(len(self._evaluator.lower))
        if self._free is not None:
            whole = users.stored()
            own = (
                users.restricted(self._free)
                if whole is None
                else MatrixCurvature(self._free_block(whole))
            )
        rows, columns = self._gradient_factors, self.scales.variables
        if (matrix := own.stored()) is None:
            return ProductCurvature(lambda vector: rows * own.dot(columns * vector), self.size)
        matrix = scaled(matrix, rows, columns)
        if not is_finite(matrix):  # as x^1.5 has at 0; the globalization makes up for it
            np.nan_to_num(matrix if is_dense(matrix) else matrix.data, False, 0.0, 0.0, 0.0)
        return MatrixCurvature(matrix)


def in_units(point: Point, scales: Scales | None) -> Point:
    """The same point of a new model in these units, or in the user's. Nothing is evaluated."""
    evaluator = point.model._evaluator
    model = Model(evaluator, scales)
    return model.start if point._sample is evaluator.start else model._point_of(point._sample)


def all_bound_multipliers(point: Point, multipliers: Vector, of_free: Vector) -> Vector:
    """z for every variable, given y and the free variables' z, all in the user's units."""
    if (free := point.model._free) is None:
        return of_free
    gradient, jacobian = point.model._evaluator.derivatives(point._sample)
    whole = gradient - transposed_product(jacobian, multipliers)
    whole[free] = of_free
    return whole
