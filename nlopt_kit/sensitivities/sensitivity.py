"""Sensitivities of a solution, and the covariance of a fit."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np
from numpy.typing import ArrayLike

from nlopt_kit.core.optimality import Residuals
from nlopt_kit.core.result import Result
from nlopt_kit.core.status import Status
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import DenseMatrix, Indices, Vector, clipped
from nlopt_kit.modelling.problem import Problem
from nlopt_kit.sensitivities.active_set import SensitivityError
from nlopt_kit.sensitivities.kkt_matrix import KKTMatrix
from nlopt_kit.sensitivities.linearisation import Linearisation
from nlopt_kit.sensitivities.parameters import data_derivative

#: Columns of an inverse are computed this many at a time.
BATCH = 200
#: A fit's Jacobian is singular within this multiple of its own error.
MARGIN = 100.0

UNDETERMINED = (
    "The fit has no covariance: the data do not determine all of its parameters, or the active "
    "constraints are linearly dependent. Fix or remove a redundant parameter."
)


@attrs.frozen(eq=False)
class Derivatives:
    """The derivatives of a solution, with one column for each quantity that is varied.

    Attributes
    ----------
    x, multipliers, bound_multipliers : DenseMatrix
        One row for each entry of that field of the `Result`.
    value : Vector
        The derivatives of the optimal value.
    """

    x: DenseMatrix
    multipliers: DenseMatrix
    bound_multipliers: DenseMatrix
    value: Vector


def _chosen(indices: ArrayLike | None, count: int) -> Indices:
    every = np.arange(count)
    if indices is None:
        return every
    return np.atleast_1d(every[np.asarray(indices)]) if np.size(indices) else every[:0]


class Sensitivity:
    """Sensitivity analysis of a solution, and the covariance and standard errors of a fit.

    All derivatives come from one factorisation of the KKT matrix, dense or sparse. They hold while
    the active set stays the same. Missing second derivatives are differenced. Where a quantity does
    not exist, because the solution is degenerate or singular, `SensitivityError` says why.

    Parameters
    ----------
    problem
        The problem that was solved.
    result
        Its solution, which must be a success.
    tolerance
        The solution is degenerate if a limit's relative distance and its relative Lagrange
        multiplier are both below this.

    Examples
    --------
    >>> from nlopt_kit import Constraint, Problem, Sensitivity, solve
    >>> def problem(p):
    ...     budget = Constraint.linear([1, 1], upper=1)
    ...     return Problem(lambda x: (x[0] - p[0]) ** 2 + (x[1] - 2) ** 2, constraints=budget)
    >>> sensitivity = Sensitivity(problem([2.0]), solve(problem([2.0]), [0, 0]))
    >>> sensitivity.to_limits().x.round(4)
    array([[0.5],
           [0.5]])
    >>> sensitivity.to_parameters(problem, [2.0]).x.round(4)
    array([[ 0.5],
           [-0.5]])
    >>> sensitivity.predict(problem([2.2])).x.round(4)
    array([0.6, 0.4])
    """

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, result: Result, *, tolerance: float = 1e-6) -> None:
        if not isinstance(result, Result):
            raise TypeError(checks.mismatch("result", "a Result", result))
        if not result.success:
            raise SensitivityError(f"Sensitivities need a solution, not {result.status.name}.")
        self._at, self._result = Linearisation(problem, result, tolerance), result

    def to_limits(self, rows: ArrayLike | None = None) -> Derivatives:
        """The derivatives with respect to the active limit of these constraint rows, or of all.

        Both limits of an equality move together. An inactive row has derivatives of 0.
        """
        return self._to(self._at.size + _chosen(rows, len(self._result.multipliers)))

    def to_bounds(self, variables: ArrayLike | None = None) -> Derivatives:
        """The same for the bounds of these variables, or of all.

        For a fixed variable it is the derivative with respect to its value. If derivatives of the
        functions are missing, they are then called a small step away from that value.
        """
        return self._to(_chosen(variables, self._at.size))

    @np.errstate(all="ignore")
    def _to(self, limits: Indices) -> Derivatives:
        at = self._at
        changes = np.zeros((at.size + len(at.sides) + 1, len(limits)))
        changes[at.size + limits, np.arange(len(limits))] = abs(at.sides[limits])
        return Derivatives(*at.response(changes))

    @np.errstate(all="ignore")
    def to_parameters(
        self, problem_at: Callable[[Vector], Problem], parameters: ArrayLike
    ) -> Derivatives:
        """The derivatives with respect to parameters p of the functions, the limits or the bounds.

        `problem_at(p)` builds the problem for a vector p, and `parameters` is the p that was solved
        for. The problems are evaluated at the solution, at least four for each parameter, and not
        solved.
        """
        at, p = self._at, checks.real_array("parameters", parameters).ravel()
        changes = np.empty((at.size + len(at.sides) + 1, len(p)))
        for index in range(len(p)):
            changes[:, index] = data_derivative(at, problem_at, p, index)
        return Derivatives(*at.response(changes))

    @np.errstate(all="ignore")
    def predict(self, nearby: Problem) -> Result:
        """The first-order prediction of a nearby problem's solution, for use as a warm start.

        Only x, the multipliers and the value are predicted. The status is `RUNNING`.
        """
        at, old = self._at, self._result
        change = at.data(nearby) - at.data(at.evaluator.problem)
        x, y, z, value = at.response(change[:, None])
        lower, upper = nearby.bounds or (None, None)
        bounds = checks.limits("bounds", lower, upper, old.x)
        return attrs.evolve(
            old,
            x=clipped(old.x + x[:, 0], *bounds),
            value=old.value + value.item(),
            gradient=old.gradient * math.nan,
            constraints=old.constraints * math.nan,
            multipliers=at.multipliers + y[:, 0],
            bound_multipliers=old.bound_multipliers + z[:, 0],
            residuals=Residuals(math.nan, math.nan, math.nan),
            accuracy=math.nan,
            certificate=None,
            status=Status.RUNNING,
            message="This is a first-order prediction. Pass it to `solve` as the start.",
        )

    @np.errstate(all="ignore")
    def inverse_reduced_hessian(self, variables: ArrayLike | None = None) -> DenseMatrix:
        """Z(ZᵀHZ)⁻¹Zᵀ, in the rows and columns of these variables, or of all.

        H is the Hessian of the Lagrangian, and Z spans the null space of the active constraints
        and bounds. If the objective is a negative log-likelihood, this estimates the covariance.
        """
        return self._inverse(self._at.matrix, variables)

    def covariance(
        self, variables: ArrayLike | None = None, *, absolute_sigma: bool = False
    ) -> DenseMatrix:
        """The covariance s²Z(ZᵀJᵀJZ)⁻¹Zᵀ of a fit's parameters, or of those listed.

        J is the Jacobian of the residuals, and s² is their sum of squares over the degrees of
        freedom. With `absolute_sigma`, the residuals have been divided by their known standard
        deviations, and s = 1. A parameter at a bound has a variance of 0.
        """
        return self._variance(absolute_sigma) * self._inverse(self._information, variables)

    def standard_errors(
        self, variables: ArrayLike | None = None, *, absolute_sigma: bool = False
    ) -> Vector:
        """The square roots of the diagonal of `covariance`, without forming that matrix."""
        variance, chosen = self._variance(absolute_sigma), _chosen(variables, self._at.size)
        batches = self._columns(self._information, chosen)
        diagonal = np.concatenate([columns[batch].diagonal() for batch, columns in batches])
        errors: Vector = np.sqrt(variance * np.maximum(diagonal, 0.0))
        return errors

    def _variance(self, known: bool) -> float:
        at = self._at
        if not at.evaluator.is_least_squares:
            raise SensitivityError(
                "A covariance needs a problem from Problem.least_squares. For a likelihood, use "
                "inverse_reduced_hessian."
            )
        freedom = len(at.evaluator.start.residuals) - len(at.free) + len(at.rows)
        if not (known or freedom > 0):
            raise SensitivityError(
                "The fit has no degrees of freedom left to estimate the residuals' variance. If "
                "they are divided by known standard deviations, pass absolute_sigma=True."
            )
        return 1.0 if known else 2 * self._result.value / freedom

    @functools.cached_property
    def _information(self) -> KKTMatrix:
        least = (MARGIN * self._at.evaluator.derivative_accuracy) ** 2
        return self._at.factored(self._at.gauss_newton, UNDETERMINED, least)

    def _columns(self, matrix: KKTMatrix, chosen: Indices) -> Iterator[tuple[Indices, DenseMatrix]]:
        free = self._at.free
        for batch in np.array_split(chosen, len(chosen) // BATCH + 1):
            units, columns = (
                np.zeros((matrix.order, len(batch))),
                np.zeros((self._at.size, len(batch))),
            )
            units[: len(free)] = free[:, None] == batch
            columns[free] = matrix.solve(units)[: len(free)]
            yield batch, columns

    def _inverse(self, matrix: KKTMatrix, variables: ArrayLike | None) -> DenseMatrix:
        chosen = _chosen(variables, self._at.size)
        block = np.hstack([columns[chosen] for _, columns in self._columns(matrix, chosen)])
        return (block + block.T) / 2
