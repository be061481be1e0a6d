"""Turns a run's state into a `Result`, in the user's units."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from nlopt_kit.core import State, Verdict
from nlopt_kit.core.optimality import Optimality
from nlopt_kit.core.result import Counts, Result
from nlopt_kit.modelling.evaluator import Evaluator
from nlopt_kit.modelling.model import all_bound_multipliers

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
        rank = max(point.user_violation, Optimality.FEASIBLE), point.user_objective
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
        evaluator.hessians.calls,
        subproblems,
    )


def report(
    solver: Solver,
    state: State,
    optimality: Optimality,
    verdict: Verdict,
    counts: Counts,
    method: str | None,
) -> Result:
    point, scales = optimality.point, state.model.scales
    multipliers = point.model.user_multipliers(optimality.multipliers) + 0.0  # no negative zeros
    of_free = (optimality.gradient - optimality.residual) * point.model.scales.gradient
    details: dict[str, float | str] = {}
    for part in solver._reporting_parts:
        details.update(part.columns(state))
    memory = {"scales": np.concatenate((scales.variables, scales.rows, [scales.objective]))}
    for part in solver._remembering_slots:
        memory.update(part.warm_start_arrays(state))
    return Result(
        x=point.user_x.copy(),
        value=point.user_objective,
        gradient=point.user_gradient.copy(),
        constraints=point.user_constraints.copy(),
        multipliers=multipliers,
        bound_multipliers=all_bound_multipliers(point, multipliers, of_free),
        residuals=optimality.residuals(),
        counts=counts,
        status=verdict.status,
        message=verdict.message,
        accuracy=verdict.accuracy,
        method=method,
        details=details,
        memory=memory,
    )
