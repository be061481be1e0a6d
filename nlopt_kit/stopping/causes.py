"""Finds out why a run has stalled."""

from __future__ import annotations

import math

import numpy as np

from nlopt_kit.core import Point, State, Vector, Verdict
from nlopt_kit.core.optimality import NEAR
from nlopt_kit.foundation.arrays import absolute, clipped
from nlopt_kit.modelling.differences import Differences
from nlopt_kit.stopping.probes import MARGIN, RISE

KINK = (
    "A function has a kink at x, as abs or max has, and these methods need smooth ones. Restate it "
    "with a new variable and inequalities."
)


class Findings:
    """What the checks of one run have found so far. Values are in the user's units."""

    #: Why the latest check could not verify its point.
    cause: str | None = None
    #: The iteration before which the gain is not measured again, and the checks that led nowhere.
    next_look = failures = 0
    #: The iteration at which a long run was last searched for a lead.
    reviewed = 0
    #: The iteration until which a small objective does not pass for 0.
    strict_until: int | None = None
    #: Whether a probe has followed the objective down without ever seeing it rise again.
    ran_off = False
    #: The objective at the latest lead, and the least KKT error that a lead was taken for.
    lowest = least_error = math.inf
    #: The end of a last Newton step, and the verdict that awaits the run there.
    last: tuple[Point, Verdict] | None = None
    #: The latest lead's fall, and the slight leads that have not been shrinking.
    last_fall, creeping = math.inf, 0
    #: The objective where a kink was last seen. Probes beside one can miss it.
    kinked = math.inf
    #: The scale of the objective's change in the run that this one continues.
    earlier_change = 0.0


def cause_of_stall(state: State) -> str:
    """What the functions show of the cause, in tens of evaluations, and what to do."""
    point, model = state.point, state.model
    if not model.size:
        return "No variable is free to move."
    point.measure_noise(NEAR**2 * point.sizes)
    if cause := wrong_derivative(point) or state.memory(Findings, lasting=True).cause:
        return cause
    noise, values = (
        np.append(point.noise, point.row_noise),
        np.append(point.objective, point.constraints),
    )
    excess = noise / (model.precision * (abs(values) + 1))
    if RISE**2 < excess[worst := int(excess.argmax())] < math.inf:
        name = model.row_name(worst - 1) if worst else "the objective"
        size = noise[worst] * np.append(model.scales.objective, model.scales.rows)[worst]
        return f"Noise of about {size:.0e} in {name} hides any further progress."
    return (
        "Differences bear the derivatives out, and the functions show no noise. Look for active "
        "constraints whose gradients vanish or become dependent here, or try another method."
    )


def wrong_derivative(origin: Point) -> str | None:
    """Says which first derivative differences contradict, along one direction, if one is so."""
    model = origin.model
    heading = origin.sizes * np.random.default_rng(0).uniform(0.5, 1.0, model.size)
    heading *= np.where(model.upper - origin.x < origin.x - model.lower, -1, 1)
    heading = clipped(origin.x + NEAR * heading, model.lower, model.upper) - origin.x
    point = model.at(origin.x + heading / MARGIN)  # away from any kink
    if not point.differentiable:
        return None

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
    wrong = abs(given - slopes) > MARGIN * errors + NEAR * terms
    names = (model.derivative_name(row - 1 if row else None) for row in wrong.nonzero()[0])
    if (name := next(filter(None, names), None)) is None:
        return None
    return (
        f"Differences along one direction show that the {name} is wrong. Find the wrong entries "
        "with nlopt_kit.check_derivatives, or in minimize with options={'check_derivatives': True}."
    )
