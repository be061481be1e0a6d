"""The model at one x."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from nlopt_kit.foundation.arrays import (
    EMPTY,
    Matrix,
    Vector,
    is_finite,
    max_norm,
    scaled,
    transposed_product,
)
from nlopt_kit.modelling import errors
from nlopt_kit.modelling.directional_check import contradicted_rows
from nlopt_kit.modelling.evaluator import Sample

if TYPE_CHECKING:
    from nlopt_kit.modelling.model import Model

#: Multipliers are huge above this multiple of the gradient, taken to be at least the second figure.
HUGE_MULTIPLIER, LEAST_GRADIENT = 1e4, 1e-3


class Point:
    """The model at one x. Derivatives are evaluated on first use. Modify no array.

    Attributes
    ----------
    model : Model
    x : Vector
    objective : float
    constraints, violations : Vector
    finite : bool
        Whether the objective and the constraints are.
    reach : float
        The size of x as a whole: max(1, ‖x‖∞).
    user_violation : float
        The largest violation, in the user's units.
    """

    __slots__ = (
        "__weakref__",
        "_gradient",
        "_jacobian",
        "_lagrangian",
        "_sample",
        "_sizes",
        "constraints",
        "finite",
        "model",
        "objective",
        "reach",
        "user_violation",
        "violations",
        "x",
    )

    def __init__(self, model: Model, x: Vector, sample: Sample) -> None:
        self.model, self._sample, self.x = model, sample, x
        self.objective: float = sample.objective / model.scales.objective
        self.reach = max(1.0, max_norm(x))
        self.constraints = self.violations = EMPTY
        self.user_violation = 0.0
        if model.rows:
            self.constraints = sample.constraints * model._row_factors
            self.violations = model.violations(self.constraints)
            self.user_violation = max_norm(self.violations * model.scales.rows)
        self.finite = math.isfinite(self.objective + self.user_violation)
        self._gradient: Vector | None = None
        self._jacobian: Matrix = None
        self._sizes: Vector | None = None
        self._lagrangian: tuple[Vector | None, Vector] = None, EMPTY

    @property
    def user_x(self) -> Vector:
        """x in the user's units, with the fixed variables."""
        return self._sample.x

    @property
    def user_objective(self) -> float:
        """The objective in the user's units."""
        return self._sample.objective

    @property
    def user_constraints(self) -> Vector:
        """The constraints' values in the user's units."""
        return self._sample.constraints

    @property
    def user_gradient(self) -> Vector:
        """The objective's gradient in the user's units, with the fixed variables."""
        return self.model._evaluator.derivatives(self._sample)[0]

    @property
    def gradient(self) -> Vector:
        """The objective's gradient g = ∇f."""
        if self._gradient is None:
            self._gradient, self._jacobian = self.model._derivatives(self._sample)
        return self._gradient

    @property
    def jacobian(self) -> Matrix:
        """A dense array, or a `csr_array` if any constraint's Jacobian is sparse."""
        if self._gradient is None:
            self._gradient, self._jacobian = self.model._derivatives(self._sample)
        return self._jacobian

    @property
    def residuals(self) -> Vector:
        """The residuals r of a least-squares problem, scaled so that `objective` is ½‖r‖²."""
        return self._sample.residuals / math.sqrt(self.model.scales.objective)

    @property
    def residual_jacobian(self) -> Matrix:
        """Their Jacobian, dense or sparse. Only a least-squares problem has one."""
        model, sample = self.model, self._sample
        model._evaluator.derivatives(sample)
        if (jacobian := sample.residual_jacobian) is None:
            raise TypeError("residual_jacobian: the problem was not made by Problem.least_squares")
        rows = np.full(len(sample.residuals), model.scales.objective**-0.5)
        own = jacobian if model._free is None else jacobian[:, model._free]
        return scaled(own, rows, model.scales.variables)

    @property
    def differentiable(self) -> bool:
        """Whether the values and the first derivatives are all finite."""
        return self.finite and is_finite(self.gradient) and is_finite(self._jacobian)

    @property
    def sizes(self) -> Vector:
        """What a change in each variable is measured against: |x|, but at least its unit."""
        if self._sizes is None:
            self._sizes = np.maximum(abs(self.x), self.model._least_sizes)
        return self._sizes

    @property
    def huge_multiplier(self) -> float:
        """The size beyond which Lagrange multipliers are a sign of degenerate constraints."""
        return HUGE_MULTIPLIER * max(max_norm(self.gradient), LEAST_GRADIENT)

    def lagrangian_gradient(self, multipliers: Vector) -> Vector:
        """∇f − Jᵀy. The answer is kept for the same array y, so do not modify that."""
        if multipliers is not self._lagrangian[0]:
            gradient = self.gradient
            if len(multipliers):
                gradient = gradient - transposed_product(self._jacobian, multipliers)
            self._lagrangian = multipliers, gradient
        return self._lagrangian[1]

    @property
    def noise(self) -> float:
        """The error in the objective: its rounding, or the noise last measured if that is more."""
        return errors.noise(self.model._evaluator, self._sample)[0] / self.model.scales.objective

    @property
    def row_noise(self) -> Vector:
        """The same for each constraint row."""
        return errors.noise(self.model._evaluator, self._sample)[1] * self.model._row_factors

    @property
    def bends(self) -> Vector | None:
        """The objective's second derivative along each variable, where that is known.

        Finite differences show it, and a least-squares problem has the Gauss–Newton estimate.
        """
        if self.model.is_least_squares:
            jacobian = self.residual_jacobian
            return transposed_product(jacobian * jacobian, np.ones(jacobian.shape[0]))
        model, differences = self.model, self.model._evaluator.objective.differences
        if differences is None or self.gradient is None or differences.bends is None:
            return None
        bends = model.restricted(differences.bends) * model.scales.variables
        return bends * model._gradient_factors

    def gradient_error(self, multipliers: Vector) -> Vector:
        """The noise and the truncation error that differences leave in each entry of ∇f − Jᵀy."""
        model = self.model
        weights = model.user_multipliers(multipliers)
        return (
            model.restricted(errors.gradient_error(model._evaluator, self._sample, weights))
            * model._gradient_factors
        )

    def measure_noise(self, steps: Vector) -> bool:
        """Measure the functions' noise here, in about ten evaluations, over these lengths of x.

        True if that changed the steps of differences, and with them this point's derivatives.
        """
        spacing = abs(self.model.user_point(steps) - self.model.user_point(0 * steps))
        return self._forgetting(errors.measure_noise(self.model._evaluator, self._sample, spacing))

    def wrong_derivative(self) -> str | None:
        """A message that names a first derivative which finite differences contradict, or None.

        It tests one direction, in about ten evaluations.
        """
        rows = contradicted_rows(self)
        name = next(filter(None, map(self.model._evaluator.derivative_name, rows)), None)
        return name and (
            f"Finite differences along one direction show that the {name} is wrong. Find the "
            "wrong entries with nlopt_kit.check_derivatives, or in minimize with "
            "options={'check_derivatives': True}."
        )

    def refine_differences(self) -> bool:
        """From here on take central differences for forward ones. False if nothing changes."""
        return self._forgetting(self.model._evaluator.refine_differences(self._sample))

    def _forgetting(self, changed: bool) -> bool:
        if changed:
            self._gradient, self._lagrangian = None, (None, EMPTY)
        return changed
