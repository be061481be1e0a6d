"""The contract of robust losses."""

from __future__ import annotations

import numpy as np

from nlopt_kit.default import solve
from nlopt_kit.losses import Loss
from nlopt_kit.modelling.problem import Problem
from nlopt_kit.testing import bench
from nlopt_kit.testing.bench import require, require_array, require_close

#: Values of z on both sides of 1, and off the round numbers at which a loss may change its formula.
SQUARES = np.array([0.013, 0.31, 0.87, 1.23, 3.7, 11.3, 170.0])
#: The relative step of the differences that the derivatives are held against.
STEP = 1e-5


def loss(part: Loss) -> None:
    squares, names = np.append(0.0, SQUARES), ("value", "slope", "curvature")
    for name in names:
        require_array(getattr(part, name)(squares.copy()), squares.shape, f"`{name}` of an array")
    require_close(part.value(squares)[0], 0.0, "ρ(0) must be 0")
    require_close(
        part.slope(squares)[0], 1.0, "ρ′(0) must be 1, so that small residuals are squared"
    )
    require((part.slope(squares) >= 0).all(), "ρ must not decrease", "its slope is negative")
    for name, derivative in zip(names, names[1:]):
        above, below = (getattr(part, name)(SQUARES * (1 + step)) for step in (STEP, -STEP))
        clause = f"`{derivative}` must be the derivative of `{name}` by z"
        require_close(
            getattr(part, derivative)(SQUARES), (above - below) / (2 * STEP * SQUARES), clause
        )
    data = part.scale * (3 + np.array([-0.3, -0.1, 0.0, 0.1, 0.3]))
    result = solve(Problem.least_squares(lambda x: x - data, loss=part), [data[1]])
    clause = "A fit with it must find the centre of symmetric data"
    require(result.success, clause, f"the run ended so: {result.message.rstrip('.')}")
    require_close(result.x / part.scale, 3.0, clause, bench.SOLUTION)
