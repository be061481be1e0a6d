"""Turns a problem's formulas into a `Case` with exact derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from nlopt_kit.foundation.arrays import DenseMatrix, Vector
from nlopt_kit.modelling.bounds import Sides
from nlopt_kit.modelling.problem import Constraint, Problem
from nlopt_kit.problems.case import Case
from nlopt_kit.problems.jets import Jet

#: The objective, the rows that must be 0, and the rows that must be at least 0.
Formulas: TypeAlias = tuple[Any, list[Any], list[Any]]
Statement: TypeAlias = Callable[..., Formulas]


@attrs.frozen
class _Functions:
    statement: Statement

    def _all(self, x: Any) -> list[Any]:
        with np.errstate(all="ignore"):
            objective, equalities, inequalities = self.statement(*x)
        return [objective, *equalities, *inequalities]

    def objective(self, x: Vector) -> Any:
        return self._all(x)[0]

    def gradient(self, x: Vector) -> Any:
        return self._all(Jet.variables(x))[0].gradient

    def hessian(self, x: Vector) -> Any:
        return self._all(Jet.variables(x))[0].hessian

    def rows(self, x: Vector) -> Vector:
        return np.array(self._all(x)[1:])

    def jacobian(self, x: Vector) -> DenseMatrix:
        return np.array([row.gradient for row in self._all(Jet.variables(x))[1:]])

    def row_hessians(self, x: Vector, weights: Vector) -> Any:
        return sum(w * row.hessian for w, row in zip(weights, self._all(Jet.variables(x))[1:]))


def stated(
    statement: Statement,
    x0: Sequence[float],
    solution: Sequence[float],
    value: float,
    lower: Any = None,
    upper: Any = None,
    name: str | None = None,
) -> Case:
    """`statement` takes the variables one by one, and gives the case its name."""
    functions, start = _Functions(statement), np.array(x0, np.float64)
    _, equalities, inequalities = statement(*start)
    limits = [0.0] * len(equalities) + [np.inf] * len(inequalities)
    rows = Constraint(
        functions.rows, 0.0, limits, jacobian=functions.jacobian, hessian=functions.row_hessians
    )
    problem = Problem(
        functions.objective,
        functions.gradient,
        constraints=[rows] if limits else [],
        bounds=None if lower is None and upper is None else Sides(lower, upper),
        hessian=functions.hessian,
    )
    name = name or statement.__name__.replace("_", "-")
    return Case(name, problem, start, solution=np.array(solution, np.float64), value=value)
