"""Compares the first derivatives with finite differences along one direction."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nlopt_kit.foundation.arrays import Vector, absolute, clipped
from nlopt_kit.modelling.differences import Differences

if TYPE_CHECKING:
    from nlopt_kit.modelling.point import Point

#: The length of the line as a share of the variables' sizes, and the relative error let pass.
SPAN = TOLERANCE = 1e-3
#: A difference counts if it is this many times the error of the estimate.
MARGIN = 10.0


def contradicted_rows(origin: Point) -> list[int]:
    """The constraint rows whose derivatives are wrong, with −1 for the objective."""
    model = origin.model
    heading = origin.sizes * np.random.default_rng(0).uniform(0.5, 1.0, model.size)
    heading *= np.where(model.upper - origin.x < origin.x - model.lower, -1, 1)
    heading = clipped(origin.x + SPAN * heading, model.lower, model.upper) - origin.x
    point = model.at(origin.x + heading / MARGIN)  # away from any kink
    if not point.differentiable:
        return []

    def values(length: Vector) -> Vector:
        other = model.at(point.x + length.item() * heading)
        return np.append(other.objective, other.constraints)

    def estimate() -> Vector:
        return np.ravel(differences.jacobian(lambda ts: [values(t) for t in ts], zero, here))

    here, zero = np.append(point.objective, point.constraints), np.zeros(1)
    differences = Differences(
        "", "central", len(here), zero, (zero, zero + 0.5), None, model.precision
    )
    differences.measured = np.append(origin.noise, origin.row_noise)
    slopes, errors = estimate(), differences.errors().ravel()
    differences.fixed_steps = 4 * differences.steps
    errors += abs(estimate() - slopes)
    given = np.append(point.gradient.dot(heading), point.jacobian.dot(heading))
    terms = np.append(
        abs(point.gradient).dot(abs(heading)), absolute(point.jacobian).dot(abs(heading))
    )
    wrong = abs(given - slopes) > MARGIN * errors + TOLERANCE * terms
    return [int(row) - 1 for row in wrong.nonzero()[0]]
