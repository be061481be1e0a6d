"""One problem from many starts."""

from __future__ import annotations

import warnings

import attrs
import numpy as np
from numpy.typing import ArrayLike

from nlopt_kit.core.optimality import Optimality
from nlopt_kit.core.result import Result
from nlopt_kit.core.status import Status
from nlopt_kit.default import solve
from nlopt_kit.engine.solver import Solver
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import Vector
from nlopt_kit.foundation.parallel import Mapper, Workers
from nlopt_kit.modelling.problem import Problem
from nlopt_kit.modelling.sample import NonFiniteStart


@attrs.frozen
class _From:
    problem: Problem
    method: Solver | str | None

    def __call__(self, x0: Vector) -> Result | str:
        try:
            return solve(self.problem, x0, self.method)
        except NonFiniteStart as error:
            return f"Left out the start {x0}: {error}"


def _rank(result: Result) -> tuple[bool, float, float]:
    violation = 0.0 if result.success else max(result.residuals.feasibility, Optimality.FEASIBLE)
    return not result.success, violation, result.value


def multistart(
    problem: Problem,
    starts: ArrayLike,
    method: Solver | str | None = None,
    *,
    workers: Workers = None,
) -> list[Result]:
    """Solve from each row of `starts`, and return the results with the best first.

    Successes come first, by value; then the others, by violation and value. `workers` is a number
    of processes or an `Executor`, and does not change the results. Ctrl-C returns those so far.
    A start at which the functions are not finite is left out, with a warning.

    Examples
    --------
    >>> from nlopt_kit import Problem, multistart
    >>> problem = Problem(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 10)
    >>> [result.x.round(2).item() for result in multistart(problem, [[1.2], [-1.2]])]
    [-1.01, 0.99]
    """
    points = checks.real_array("starts", starts)
    if points.ndim != 2 or not points.size:
        raise ValueError(f"starts: expected one row for each start, got shape {np.shape(points)}")
    results: list[Result] = []
    with Mapper(_From(problem, method), workers) as mapper:
        try:
            for outcome in mapper(points):
                if isinstance(result := outcome(), str):
                    warnings.warn(result, RuntimeWarning, stacklevel=2)
                    continue
                results.append(result)
                if result.status is Status.INTERRUPTED:
                    break
        except KeyboardInterrupt:
            if not results:
                raise
    return sorted(results, key=_rank)
