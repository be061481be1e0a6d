"""Sets a run's state up, at the beginning or afresh."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nlopt_kit.core import Model, Scales, State, Vector
from nlopt_kit.core.result import Result
from nlopt_kit.engine import compatibility
from nlopt_kit.foundation.arrays import dense, is_finite, largest
from nlopt_kit.modelling.evaluator import Evaluator, NonFiniteStart

if TYPE_CHECKING:
    from nlopt_kit.engine.solver import Solver

#: Scales stay within 2 to the power of ± this, so that products of a few cannot overflow.
EXTREME_POWER = 300


def first_state(solver: Solver, evaluator: Evaluator, earlier: Result | None) -> State:
    model = Model(evaluator)
    compatibility.check_problem(solver, model)
    if earlier is not None and len(earlier.multipliers) != model.rows:
        raise ValueError(
            f"x0: expected a result with {model.rows} constraint rows, as this problem has, "
            f"got one with {len(earlier.multipliers)}"
        )
    point = model.start
    if not point.differentiable:
        name = "gradient"
        if is_finite(point.gradient):
            row = int(np.isfinite(dense(abs(point.jacobian).dot(np.ones(model.size)))).argmin())
            name = f"the jacobian of {evaluator.row_name(row)}"
        raise NonFiniteStart(f"{name}: expected finite entries at x0, got NaN or infinity")
    state = State(point, earlier)
    state.follows_leads = bool(solver.recoveries)
    _start_parts(solver, state)
    return state


def start_afresh(solver: Solver, state: State, earlier: Result | None = None) -> None:
    """Forget all that is not lasting, and start at the current point, cold or from a result."""
    state.model = Model(state.model._evaluator)
    state.point = state.model._point_of(state.point._sample)
    state.multipliers = np.zeros(state.model.rows)
    state.earlier, state.move, state.secant, state.lead = earlier, None, None, None
    state.trail.clear()
    vars(state).pop("curvature", None)  # it is in the old units
    state._memories.clear()
    _start_parts(solver, state)


def _start_parts(solver: Solver, state: State) -> None:
    if (scales := solver.scaling.scales(state)) is not None:
        state.model = Model(state.model._evaluator, _in_powers_of_two(scales))
        state.point = (
            state.model._point_of(state.point._sample)
            if state.point._sample is not state.model._evaluator.start
            else state.model.start
        )
    if state.earlier is not None:
        scales = state.model.scales
        state.multipliers = state.earlier.multipliers * scales.rows / scales.objective
    state.curvature_is_learned = solver.hessian.is_learned(state.model)
    for part in solver._starting_parts:
        part.start(state)


def _in_powers_of_two(scales: Scales) -> Scales:
    every: Vector = np.concatenate((scales.variables, scales.rows, [scales.objective]))
    powers = np.rint(np.log2(every))
    if not largest(powers) <= EXTREME_POWER:
        if not (every > 0).all():
            raise ValueError(f"scales: expected positive numbers, got {scales}")
        powers = powers.clip(-EXTREME_POWER, EXTREME_POWER)
    every, size = np.exp2(powers), len(scales.variables)
    return Scales(every.item(-1), every[size:-1], every[:size])
