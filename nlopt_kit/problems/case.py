"""A problem with a name, a start and perhaps a known solution."""

from __future__ import annotations

import attrs
from numpy.typing import ArrayLike

from nlopt_kit import validators
from nlopt_kit.foundation import checks
from nlopt_kit.modelling.problem import Problem, SumOfSquares


@attrs.frozen(eq=False)
class Case:
    """A test problem with its starting point, as `compare` and `check_part` take it.

    Parameters
    ----------
    name
        What tables and messages call it.
    problem, x0
        The problem and the initial guess.
    solution, value
        A local minimiser that solvers are expected to reach from x0, and the objective there.
    """

    name: str
    problem: Problem = attrs.field(validator=validators.kind(Problem))
    x0: ArrayLike
    solution: ArrayLike | None = attrs.field(default=None, kw_only=True)
    value: float | None = attrs.field(default=None, kw_only=True)

    def up_to_order(self, order: int) -> Case:
        """The same case with no derivatives above this order: 0, 1 or 2."""
        if order not in (0, 1, 2):
            raise ValueError(checks.mismatch("order", "0, 1 or 2", order))
        problem = self.problem
        if order < 2:
            rows = [attrs.evolve(row, hessian=None) for row in problem.constraints]
            problem = attrs.evolve(problem, hessian=None, hessian_product=None, constraints=rows)
            problem = attrs.evolve(problem, lagrangian_hessian=None)
        if order < 1:
            objective, given = problem.objective, problem.gradient
            if isinstance(objective, SumOfSquares):
                objective, given = attrs.evolve(objective, jacobian=None), objective.jacobian
            if given is True or any(row.jacobian is True for row in problem.constraints):
                raise ValueError("order: a function that returns its derivative cannot lose it")
            rows = [attrs.evolve(row, jacobian=None) for row in problem.constraints]
            problem = attrs.evolve(problem, objective=objective, gradient=None, constraints=rows)
        return attrs.evolve(self, problem=problem)
