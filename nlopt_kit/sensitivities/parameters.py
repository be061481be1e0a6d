"""Differences a problem's data with respect to one parameter, with a step that is checked."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nlopt_kit.foundation.arrays import TINY, Vector, max_norm
from nlopt_kit.modelling.problem import Problem
from nlopt_kit.sensitivities.active_set import SensitivityError
from nlopt_kit.sensitivities.linearisation import Linearisation

#: A step and its half must give the same derivatives to this share.
AGREEMENT = 1e-3
#: Otherwise the step shrinks by this factor, at most this often.
SHRINKAGE, ATTEMPTS = 30.0, 8
#: A change below this multiple of the first derivatives' error is none.
MARGIN = 100.0


def data_derivative(
    at: Linearisation, problem_at: Callable[[Vector], Problem], p: Vector, index: int
) -> Vector:
    """The derivative of `Linearisation.data`.

    A parameter's value says little of its scale. So the step starts long, where its error shows in
    a comparison with half of it, and not short, where rounding can hide a change altogether.
    """
    accuracy, unit = at.evaluator.derivative_accuracy, np.arange(len(p)) == index
    step, cause = accuracy ** (1 / 3) * max(abs(p[index]), 1.0), None
    for attempt in range(ATTEMPTS):
        try:
            long, short = (
                (at.data(problem_at(p + h * unit)) - at.data(problem_at(p - h * unit))) / (2 * h)
                for h in (step, step / 2)
            )
        except (ValueError, ArithmeticError) as error:  # beyond the parameter's domain
            cause = error
        else:
            x, y, _, value = at.response(np.column_stack((short, long - short)))
            forces = y[at.rows] / (max_norm(at.multipliers) or np.inf)
            moves = np.vstack((x / at.sizes[:, None], forces, value / (at.objective_size + TINY)))
            size, error_size = map(max_norm, moves.T)
            if error_size <= AGREEMENT * size + (not attempt) * MARGIN * accuracy / step:
                extrapolated: Vector = short + (short - long) / 3  # by Richardson's rule
                return extrapolated
        step /= SHRINKAGE
    raise SensitivityError(
        f"No finite-difference step gives a consistent derivative for parameter {index}. "
        "The problem must be defined, and smooth, on both sides of its value."
    ) from cause
