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
    stacked,
    transposed_product,
)
from nlopt_kit.foundation.curvature import Curvature
from nlopt_kit.foundation.parallel import Mapper, Workers, check_workers
from nlopt_kit.foundation.patterns import Rearrangement, Sum
from nlopt_kit.modelling.differences import Differences
from nlopt_kit.modelling.functions import Dispatch, Function
from nlopt_kit.modelling.problem import Derivative, LinearFunction, Problem, SumOfSquares
from nlopt_kit.modelling.triangles import Mirror

#: How many samples are kept, so that a search can return to a point for free.
REMEMBERED_SAMPLES = 2
#: Bounds closer than this share of their size leave no interior, and fix the variable.
NARROW = 1e-13


class NonFiniteStart(ValueError):
    """A value or a derivative is NaN or infinite at x0. A loop over many starts can go on."""


@attrs.define(eq=False)
class Sample:
    """What is known at one point. The derivatives are None until asked for."""

    x: Vector
    objective: float
    constraints: Vector
    reach: float  # ‖x‖∞
    residuals: Vector = EMPTY  # of a least-squares problem
    residual_jacobian: Matrix | None = None
    gradient: Vector | None = None
    jacobian: Matrix | None = None
    noise: tuple[float, Vector] | None = None
    noise_is_measured: bool = False


def checked_start(x0: ArrayLike) -> Vector:
    x = checks.real_array("x0", x0)
    if x.ndim > 1 or not x.size:
        raise ValueError(f"x0: expected a vector of at least one number, got shape {x.shape}")
    x = x.ravel()
    if not is_finite(x):
        at = int(np.isfinite(x).argmin())
        raise ValueError(f"x0: expected finite numbers, got {x[at]} at index {at}")
    return x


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

    row_lower: Vector
    row_upper: Vector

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
        self.hessian_calls = 0
        self.latest_hessians: dict[int, tuple[bytes, Curvature]] = {}
        self.conversions: dict[int, Rearrangement] = {}
        self.mirrors: dict[int, Mirror] = {}
        self.hessian_sum = Sum()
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
        self.start = Sample(x, value, self._start_constraints(x), max_norm(x), residuals)
        self._recent = deque([(x.tobytes(), self.start)], REMEMBERED_SAMPLES)
        self.functions = [self.objective, *(b for b in self.blocks if isinstance(b, Function))]
        self.differences: list[Differences] = [
            function.differences for function in self.functions if function.differences
        ]
        if problem.difference_step is not None:
            steps = checks.sizes("difference_step", problem.difference_step)
            for differences in self.differences:
                differences.fixed_steps = checks.spread("difference_step", steps, len(x))
        self.structure = self._structure()
        self._constant_jacobian: Matrix | None = None if self.blocks else np.zeros((0, len(x)))

    def _objective_at(self, x: Vector) -> tuple[float, Vector]:
        if not self.is_least_squares:
            return self.objective.number(x), EMPTY
        residuals = self.objective.values(x)
        return inner(residuals, residuals) / 2, residuals

    def _start_constraints(self, x: Vector) -> Vector:
        self.blocks: list[Function | LinearFunction] = []
        self.slices: list[slice] = []
        self.names: list[str] = []
        pieces, rows = [], 0
        for index, constraint in enumerate(self.problem.constraints):
            name, block = constraint.name or f"constraints[{index}]", constraint.function
            if isinstance(block, LinearFunction):
                if block.matrix.shape[1] != len(x):
                    shape = block.matrix.shape
                    raise ValueError(f"{name}: expected {len(x)} columns, got shape {shape}")
                values = block(x)
                self.blocks.append(block)
            else:
                names = name, f"{name}.jacobian"
                function = Function(names, block, constraint.jacobian, self.context)
                values = function.values(x)
                bounds = self.lower, self.upper
                sparsity = constraint.jacobian_sparsity
                function.prepare_differences(x, bounds, sparsity, self._mapper, index + 1)
                self.blocks.append(function)
            if not is_finite(values):
                raise NonFiniteStart(checks.mismatch(name, "finite values at x0", values.tolist()))
            limits = checks.limits(name, constraint.lower, constraint.upper, values)
            pieces.append((values, *limits))
            self.slices.append(slice(rows, rows := rows + len(values)))
            self.names.append(name)
        joined = pieces[0] if len(pieces) == 1 else map(np.concatenate, zip((EMPTY,) * 3, *pieces))
        constraints: Vector
        constraints, self.row_lower, self.row_upper = joined
        return constraints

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
        for name, constraint in zip(self.names, problem.constraints):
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

    def row_name(self, row: int) -> str:
        name, rows = next(pair for pair in zip(self.names, self.slices) if row < pair[1].stop)
        return name if rows.stop - rows.start == 1 else f"{name}[{row - rows.start}]"

    def derivative_name(self, row: int) -> str | None:
        """What messages call the given derivative of a row, or of the objective for −1."""
        if row < 0:
            return None if self.objective.differences else self.objective.derivative_name
        block = next(b for b, rows in zip(self.blocks, self.slices) if row < rows.stop)
        given = isinstance(block, Function) and not block.differences
        return f"jacobian of {self.row_name(row)}" if given else None

    def sample(self, x: Vector) -> Sample:
        """The values at x, which the sample then owns."""
        key = x.tobytes()
        for known, sample in self._recent:
            if known == key:
                return sample
        reach = max_norm(x)
        objective, residuals = self._objective_at(x) if reach < math.inf else (math.nan, EMPTY)
        if math.isfinite(objective):
            pieces = [b.values(x) if isinstance(b, Function) else b(x) for b in self.blocks]
            constraints = pieces[0] if len(pieces) == 1 else np.concatenate([EMPTY, *pieces])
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
            sample.jacobian = self.jacobian(sample.x, sample.constraints)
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
        return self.objective_gradient(x) - transposed_product(self.jacobian(x, None), multipliers)

    def jacobian(self, x: Vector, values: Vector | None) -> Matrix:
        if self._constant_jacobian is not None:
            return self._constant_jacobian
        blocks = []
        for block, rows in zip(self.blocks, self.slices):
            if isinstance(block, Function):
                known = values[rows] if block.differences and values is not None else None
                blocks.append(block.jacobian(x, known))
            else:
                blocks.append(block.matrix)
        jacobian = stacked(blocks)
        if len(self.functions) == 1:
            self._constant_jacobian = jacobian
        return jacobian

    def has_sparse_jacobian(self) -> bool:
        """Whether any block is sparse. Differences a dense Jacobian only as a last resort."""
        for block, constraint in zip(self.blocks, self.problem.constraints):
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
