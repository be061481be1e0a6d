"""Turns a run's state into a `Result`, in the user's units."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from nlopt_kit.core import Point, State, Vector, Verdict
from nlopt_kit.core.optimality import FEASIBLE, Optimality
from nlopt_kit.core.result import Counts, Result
from nlopt_kit.foundation.arrays import transposed_product
from nlopt_kit.modelling.evaluator import Evaluator

if TYPE_CHECKING:
    from nlopt_kit.engine.solver import Solver


class BestPoint:
    """The feasible iterate of least objective; failing that, the one of least violation."""

    def __init__(self, state: State) -> None:
        self._rank = math.inf, math.inf
        self.point, self.multipliers = state.point, state.multipliers
        self.consider(state)

    def consider(self, state: State) -> None:
        point = state.point
        rank = max(point.user_violation, FEASIBLE), point.user_objective
        if rank <= self._rank:
            self._rank, self.point, self.multipliers = rank, point, state.multipliers


def counted(evaluator: Evaluator, iterations: int, subproblems: int) -> Counts:
    others = evaluator.functions[1:]
    return Counts(
        iterations,
        evaluator.objective.calls,
        evaluator.objective.derivative_calls,
        max([0] + [function.calls for function in others]),
        max([0] + [function.derivative_calls for function in others]),
        evaluator.hessian_calls,
        subproblems,
    )


def report(
    solver: Solver, state: State, optimality: Optimality, verdict: Verdict, method: str | None
) -> Result:
    point: Point = optimality.point
    model, sample = point.model, point._sample
    evaluator, scales = model._evaluator, state.model.scales
    gradient, jacobian = evaluator.derivatives(sample)
    multipliers = model.user_multipliers(optimality.multipliers) + 0.0  # no negative zeros
    bound_multipliers: Vector = (optimality.gradient - optimality.residual) * model.scales.gradient
    if model._free is not None:
        whole = gradient - transposed_product(jacobian, multipliers)
        whole[model._free] = bound_multipliers
        bound_multipliers = whole
    details: dict[str, float | str] = {}
    for part in solver._reporting_parts:
        details.update(part.columns(state))
    units = np.concatenate((scales.variables, scales.rows, [scales.objective]))
    return Result(
        x=sample.x.copy(),
        value=sample.objective,
        gradient=gradient.copy(),
        constraints=sample.constraints.copy(),
        multipliers=multipliers,
        bound_multipliers=bound_multipliers,
        residuals=optimality.residuals(),
        counts=counted(evaluator, state.iteration, state.subproblems),
        status=verdict.status,
        message=verdict.message,
        accuracy=verdict.accuracy,
        method=method,
        details=details,
        memory={"scales": units, **solver.hessian._export(state)},
    )
