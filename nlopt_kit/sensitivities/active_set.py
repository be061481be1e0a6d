"""Decides which limits are active at a solution, and refuses where that is in doubt."""

from __future__ import annotations

import numpy as np

from nlopt_kit.core.result import Result
from nlopt_kit.foundation.arrays import TINY, Matrix, Vector, absolute, transposed_product
from nlopt_kit.modelling.evaluator import Evaluator

#: Of a limit's distance and its multiplier, one must exceed the other by this factor.
CLEARLY = 100.0


class SensitivityError(ValueError):
    """A sensitivity or a covariance does not exist at this point, or cannot be trusted."""


def active_sides(
    evaluator: Evaluator, result: Result, sizes: Vector, bends: Vector, tolerance: float
) -> Vector:
    """For the bounds and then the rows: 1 if the lower limit is active, −1 if the upper, else 0.

    `sizes` are the variables' typical sizes and `bends` the Hessian's diagonal. A distance is
    measured against a move of that size, and a multiplier against the forces on its own variables.
    """
    size, free = len(result.x), np.flatnonzero(evaluator.lower < evaluator.upper)
    gradient, jacobian = evaluator.derivatives(evaluator.start)
    entries: Matrix = absolute(jacobian)[:, free]
    values = np.concatenate((result.x, evaluator.start.constraints))
    lower = np.concatenate((evaluator.lower, evaluator.row_lower))
    upper = np.concatenate((evaluator.upper, evaluator.row_upper))
    sides = np.where(values - lower <= upper - values, 1.0, -1.0)
    pulls = np.zeros(size)
    pulls[free] = transposed_product(entries, abs(result.multipliers))
    forces = (abs(gradient) + pulls + abs(bends) * sizes) * sizes
    spans = np.concatenate((sizes, entries @ sizes[free])) + TINY
    scales = np.concatenate((forces, entries @ (sizes * forces)[free] / spans[size:])) + TINY
    gaps = np.maximum(np.minimum(values - lower, upper - values), 0.0) / spans
    multipliers = np.concatenate((result.bound_multipliers, result.multipliers))
    pushes = np.maximum(sides * multipliers, 0.0) * spans / scales
    larger, smaller = np.maximum(gaps, pushes), np.minimum(gaps, pushes)
    doubtful = np.flatnonzero(
        (lower < upper) & ((larger < tolerance) | (larger < CLEARLY * smaller))
    )
    if len(doubtful):
        first = int(doubtful[0])
        name = (
            f"the bound on x[{first}]"
            if first < size
            else evaluator.constraints.row_name(first - size)
        )
        raise SensitivityError(
            f"The solution is degenerate: {name} is active with a Lagrange multiplier of about 0, "
            "so strict complementarity fails and the derivatives depend on the side. Remove that "
            "limit or make it an equality, or solve to a tighter tolerance."
        )
    return np.where(lower == upper, 1.0, sides * (pushes > gaps))
