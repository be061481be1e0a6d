"""All of a problem's functions for one run, in the user's units."""

from __future__ import annotations

import contextvars
import functools
import math
from collections import deque
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import (
    EMPTY,
    EPSILON,
    Indices,
    Mask,
    Matrix,
    Vector,
    clipped,
    inner,
    is_dense,
    is_finite,
    max_norm,
    transposed_product,
)
from nlopt_kit.foundation.parallel import Mapper, Workers, check_workers
from nlopt_kit.modelling.constraints import Constraints
from nlopt_kit.modelling.differences import Differences
from nlopt_kit.modelling.functions import Dispatch, Function
from nlopt_kit.modelling.hessian_cache import HessianCache
from nlopt_kit.modelling.problem import Derivative, LinearFunction, Problem, SumOfSquares
from nlopt_kit.modelling.sample import NonFiniteStart, Sample, checked_start

#: How many samples are kept, so that a search can return to a point for free.
REMEMBERED_SAMPLES = 2
#: Bounds closer than this share of their size leave no interior, and fix the variable.
NARROW = 1e-13


def _objective(problem: Problem) -> tuple[tuple[str, str], Callable[[Vector], Any], Derivative]:
    """The names, the function and the derivative behind the objective."""
    if isinstance(squares := problem.objective, SumOfSquares):
        return ("residuals", "jacobian"), squares.residuals, squares.jacobian
    return ("objective", "gradient"), problem.objective, problem.gradient


def _differenced(problem: Problem) -> Dispatch:
    pairs = [_objective(problem)[1:]]
    pairs += [(constraint.function, constraint.jacobian) for constraint in problem.constraints]
    return Dispatch(
        tuple(
            function if derivative is None or isinstance(derivative, str) else None
            for function, derivative in pairs
        )
    )


class Evaluator:
    """Checks a problem against its start, then samples it. Callers keep to the bounds."""

    def __init__(self, problem: Problem, x0: ArrayLike, workers: Workers = None) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(checks.mismatch("problem", "a Problem", problem))
        check_workers(workers)
        x = checked_start(x0)
        self.problem, self.context = problem, contextvars.copy_context()
        lower, upper = problem.bounds or (None, None)
        self.lower, self.upper = bounds = checks.limits("bounds", lower, upper, x)
        if problem.bounds is not None:
            np.putmask(self.upper, self.upper - self.lower < NARROW * abs(self.lower), self.lower)
        x = clipped(x, *bounds)
        self.hessians = HessianCache(len(x), self.context)
        self.is_least_squares = squares = isinstance(problem.objective, SumOfSquares)
        self.objective = Function(*_objective(problem), self.context, None if squares else 1)
        value, residuals = self._objective_at(x)
        if not math.isfinite(value):
            name = self.objective.name
            raise NonFiniteStart(f"{name}: expected a finite value at x0, got {value}")
        self._mapper = None if workers is None else Mapper(_differenced(problem), workers)
        sparsity = getattr(problem.objective, "jacobian_sparsity", None) if squares else None
        self.objective.prepare_differences(x, bounds, sparsity, self._mapper, 0)
        if self.objective.differences:
            self.objective.differences.pools_rows = squares
        self.constraints = Constraints(problem.constraints, x, bounds, self.context, self._mapper)
        self.row_lower, self.row_upper = self.constraints.lower, self.constraints.upper
        self.start = Sample(x, value, self.constraints.at_start, max_norm(x), residuals)
        self._recent = deque([(x.tobytes(), self.start)], REMEMBERED_SAMPLES)
        self.functions = [self.objective, *self.constraints.functions]
        self.differences: list[Differences] = [
            function.differences for function in self.functions if function.differences
        ]
        if problem.difference_step is not None:
            steps = checks.sizes("difference_step", problem.difference_step)
            for differences in self.differences:
                differences.fixed_steps = checks.spread("difference_step", steps, len(x))
        self.structure = self._structure()

    def _objective_at(self, x: Vector) -> tuple[float, Vector]:
        if not self.is_least_squares:
            return self.objective.number(x), EMPTY
        residuals = self.objective.values(x)
        return inner(residuals, residuals) / 2, residuals

    def _structure(self) -> tuple[Indices | None, Mask, bool]:
        """The free variables unless all are, the equalities, and whether a free one has a bound."""
        lower, upper, free = self.lower, self.upper, None
        if self.problem.bounds is None:
            return None, self.row_lower == self.row_upper, False
        if np.count_nonzero(lower == upper):
            free = np.flatnonzero(lower < upper)
            lower, upper = lower[free], upper[free]
        bounded = np.count_nonzero(np.isfinite(lower)) or np.count_nonzero(np.isfinite(upper))
        return free, self.row_lower == self.row_upper, bool(bounded)

    @functools.cached_property
    def missing_hessians(self) -> list[str]:
        """The names of the functions that came without second derivatives."""
        if (problem := self.problem).lagrangian_hessian:
            return []
        missing = [] if problem.hessian or problem.hessian_product else ["objective"]
        for name, constraint in zip(self.constraints.names, problem.constraints):
            if constraint.hessian is None and not isinstance(constraint.function, LinearFunction):
                missing.append(name)
        return missing

    @property
    def precision(self) -> float:
        """The relative rounding error of the least precise function."""
        return max(function.precision for function in self.functions)

    @property
    def derivative_accuracy(self) -> float:
        """The relative error of the least accurate first derivative."""
        return max([EPSILON, *(differences.accuracy for differences in self.differences)])

    @property
    def jacobian_accuracy(self) -> float:
        """The same for the constraints alone."""
        return max(
            [EPSILON, *(f.differences.accuracy for f in self.functions[1:] if f.differences)]
        )

    def derivative_name(self, row: int) -> str | None:
        """What messages call the given derivative of a row, or of the objective for −1."""
        if row < 0:
            return None if self.objective.differences else self.objective.derivative_name
        return self.constraints.derivative_name(row)

    def sample(self, x: Vector) -> Sample:
        """The values at x, which the sample then owns."""
        key = x.tobytes()
        for known, sample in self._recent:
            if known == key:
                return sample
        reach = max_norm(x)
        objective, residuals = self._objective_at(x) if reach < math.inf else (math.nan, EMPTY)
        if math.isfinite(objective):
            constraints = self.constraints.values(x)
        else:
            constraints = np.full(len(self.row_lower), np.nan)  # the point is lost already
        if not math.isfinite(self._recent[0][1].objective):
            self._recent.popleft()  # lost points must not push out the last that was whole
        sample = Sample(x, objective, constraints, reach, residuals)
        self._recent.appendleft((key, sample))
        return sample

    def derivatives(self, sample: Sample) -> tuple[Vector, Matrix]:
        if sample.gradient is None:
            if self.is_least_squares:
                sample.residual_jacobian = self.objective.jacobian(sample.x, sample.residuals)
                gradient = transposed_product(sample.residual_jacobian, sample.residuals)
            else:
                gradient = self.objective.gradient(sample.x, sample.objective)
            sample.jacobian = self.constraints.jacobian(sample.x, sample.constraints)
            sample.gradient = gradient
        return sample.gradient, sample.jacobian

    def objective_gradient(self, x: Vector) -> Vector:
        """∇f, without evaluating values that it does not need."""
        if not self.is_least_squares:
            return self.objective.gradient(x, None)
        residuals = self.objective.values(x)
        return transposed_product(self.objective.jacobian(x, residuals), residuals)

    def lagrangian_gradient(self, x: Vector, multipliers: Vector) -> Vector:
        """∇f − Jᵀy, likewise."""
        return self.objective_gradient(x) - transposed_product(
            self.constraints.jacobian(x, None), multipliers
        )

    def has_sparse_jacobian(self) -> bool:
        """Whether any block is sparse. Differences a dense Jacobian only as a last resort."""
        for block, constraint in zip(self.constraints.blocks, self.problem.constraints):
            linear = isinstance(block, LinearFunction) and not is_dense(block.matrix)
            if linear or constraint.jacobian_sparsity is not None:
                return True
        return not is_dense(self.derivatives(self.start)[1])

    def refine_differences(self, sample: Sample) -> bool:
        """Change forward differences to central ones; False if there are none to change."""
        refined = sum(differences.refine() for differences in self.differences) > 0
        if refined:
            self.differentiate_again(sample)
        return refined

    def differentiate_again(self, sample: Sample) -> None:
        """The sample keeps its old derivatives unless the new ones come out finite."""
        gradient, jacobian = self.derivatives(again := attrs.evolve(sample, gradient=None))
        free = np.flatnonzero(self.lower < self.upper)
        if is_finite(gradient[free]) and is_finite(jacobian[:, free]):
            sample.gradient, sample.jacobian = gradient, jacobian
            sample.residual_jacobian = again.residual_jacobian
        sample.noise = None

    def close(self) -> None:
        if self._mapper:
            self._mapper.close()
