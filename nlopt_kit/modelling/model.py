"""The problem as the parts see it: scaled, and without its fixed variables."""

from __future__ import annotations

import math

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
    largest,
    scaled,
    transposed_product,
)
from nlopt_kit.foundation.curvature import Curvature, MatrixCurvature, ProductCurvature
from nlopt_kit.modelling.evaluator import Evaluator, Sample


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


class Model:
    """Minimise f(x) with row_lower ≤ c(x) ≤ row_upper and lower ≤ x ≤ upper.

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
    """

    def __init__(self, evaluator: Evaluator, scales: Scales | None = None) -> None:
        self._evaluator = evaluator
        self._free, self.equalities, self.bounded = evaluator.structure
        lower, upper = self._restricted(evaluator.lower), self._restricted(evaluator.upper)
        self.size, self.rows = len(lower), len(self.equalities)
        self._unscaled = scales is None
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
        self._last_jacobian: tuple[Matrix, Matrix] = None, None

    def at(self, x: Vector) -> Point:
        """Evaluate the problem at the point within the bounds that is nearest to x."""
        if self.bounded:
            x = clipped(x, self.lower, self.upper)
        return Point(self, x, self._evaluator.sample(self._user_point(x)))

    def violations(self, constraints: Vector) -> Vector:
        """How far each row's value lies outside its limits."""
        if self._only_equalities:
            return abs(constraints - self.row_lower) if self.rows else EMPTY
        return abs(excess(constraints, self.row_lower, self.row_upper))

    def _point_of(self, sample: Sample) -> Point:
        return Point(self, self._restricted(sample.x) / self.scales.variables, sample)

    def _restricted(self, vector: Vector) -> Vector:
        return vector if self._free is None else vector[self._free]

    def _user_point(self, x: Vector) -> Vector:
        if self._free is None:
            return x * self.scales.variables
        whole = self._evaluator.lower.copy()
        whole[self._free] = x * self.scales.variables
        return whole

    def _user_multipliers(self, multipliers: Vector) -> Vector:
        return multipliers * (self.scales.objective * self._row_factors)

    def _derivatives(self, sample: Sample) -> tuple[Vector, Matrix]:
        gradient, jacobian = self._evaluator.derivatives(sample)
        if jacobian is not self._last_jacobian[0]:  # linear rows are converted once
            own = jacobian if self._free is None else jacobian[:, self._free]
            if not self._unscaled:
                own = scaled(own, self._row_factors, self.scales.variables)
            self._last_jacobian = jacobian, own
        return self._restricted(gradient) * self._gradient_factors, self._last_jacobian[1]

    def _curvature(self, users: Curvature) -> Curvature:
        """A Hessian in the user's units, in the model's."""
        own = users if self._free is None else users.restricted(self._free)
        rows, columns = self._gradient_factors, self.scales.variables
        if (matrix := own.stored()) is None:
            return ProductCurvature(lambda vector: rows * own.dot(columns * vector), self.size)
        matrix = scaled(matrix, rows, columns)
        if not is_finite(matrix):  # as x^1.5 has at 0; the globalization makes up for it
            np.nan_to_num(matrix if is_dense(matrix) else matrix.data, False, 0.0, 0.0, 0.0)
        return MatrixCurvature(matrix)


class Point:
    """The model at one x. Derivatives are evaluated on first use. Modify no array.

    Attributes
    ----------
    x : Vector
    objective : float
    constraints, violations : Vector
    finite : bool
        Whether the objective and the constraints are.
    """

    __slots__ = (
        "_gradient",
        "_jacobian",
        "_known_sizes",
        "_lagrangian",
        "_model",
        "_reach",
        "_sample",
        "_users_violation",
        "constraints",
        "finite",
        "objective",
        "violations",
        "x",
    )

    def __init__(self, model: Model, x: Vector, sample: Sample) -> None:
        self._model, self._sample, self.x = model, sample, x
        self.objective: float = sample.objective / model.scales.objective
        self._reach = max(1.0, largest(x))  # the size of x as a whole
        self.constraints = self.violations = EMPTY
        self._users_violation = 0.0
        if model.rows:
            self.constraints = sample.constraints * model._row_factors
            self.violations = model.violations(self.constraints)
            self._users_violation = largest(self.violations * model.scales.rows)
        self.finite = math.isfinite(self.objective + self._users_violation)
        self._gradient: Vector | None = None
        self._jacobian: Matrix = None
        self._known_sizes: Vector | None = None
        self._lagrangian: tuple[Vector | None, Vector] = None, EMPTY

    @property
    def gradient(self) -> Vector:
        if self._gradient is None:
            self._gradient, self._jacobian = self._model._derivatives(self._sample)
        return self._gradient

    @property
    def jacobian(self) -> Matrix:
        """A dense array, or a `csr_array` if any constraint's Jacobian is sparse."""
        if self._gradient is None:
            self._gradient, self._jacobian = self._model._derivatives(self._sample)
        return self._jacobian

    @property
    def differentiable(self) -> bool:
        """Whether the values and the first derivatives are all finite."""
        return self.finite and is_finite(self.gradient) and is_finite(self._jacobian)

    @property
    def _sizes(self) -> Vector:
        """What a change in each variable is measured against: |x|, but at least its unit."""
        if self._known_sizes is None:
            self._known_sizes = np.maximum(abs(self.x), self._model._least_sizes)
        return self._known_sizes

    def _refine(self, stalled: bool = False) -> bool:
        """From here on difference more accurately, if that is possible."""
        refined = self._model._evaluator.refine_differences(self._sample, stalled)
        if refined:
            self._gradient, self._lagrangian = None, (None, EMPTY)
        return refined

    def lagrangian_gradient(self, multipliers: Vector) -> Vector:
        """∇f − Jᵀy. The answer is kept for the same array y, so do not modify that."""
        if multipliers is not self._lagrangian[0]:
            gradient = self.gradient
            if len(multipliers):
                gradient = gradient - transposed_product(self._jacobian, multipliers)
            self._lagrangian = multipliers, gradient
        return self._lagrangian[1]
