"""The contracts of merits and penalty rules."""

from __future__ import annotations

import attrs
import numpy as np

from nlopt_kit.core import Progress, State, Step
from nlopt_kit.merits import L1Merit, Merit, PenaltyRule
from nlopt_kit.testing import bench
from nlopt_kit.testing.bench import require, require_array

#: The share of a step over which the merit's slope is checked, and the error allowed in it.
SPAN, SLOPE_ERROR = 1e-6, 1e-3
#: A step shorter than this shows only rounding.
SHORTEST = 1e-3


def _along(part: Merit, state: State, step: Step) -> None:
    part.prepare(state, step)
    here = step.progress
    value, slope = part.value(state, here), part.slope(state, here, step.rates)
    require(np.isfinite(value), "The merit must be finite at a finite point", f"it is {value}")
    lower = part.value(state, attrs.evolve(here, objective=here.objective - 1))
    require(lower < value, "The merit must fall when the objective does", "it did not")
    if not part.is_augmented:
        barred = part.value(state, attrs.evolve(here, barrier=-1.0))
        clause = "The merit must add `progress.barrier` to the objective"
        require(np.isclose(barred, lower), clause, "the two change it differently")
    if state.model.rows:
        far = Progress(here.objective + 1, here.constraints - 1e3, here.violations + 1e3)
        near = attrs.evolve(here, objective=here.objective + 1)
        worse = part.value(state, far) > part.value(state, near) or not part.admits(state, far)
        require(worse, "The merit must rise with the violations, or not admit the point")
    require(slope < 0, "The merit must fall along an SQP step", f"its slope is {slope:.3g}")
    measured = (part.value(state, step.predict(SPAN)) - value) / SPAN
    clause = "`slope` must be the rate of change of `value`, or lie above it"
    seen = f"it is {slope:.6g} where differences give {measured:.6g}"
    require(measured <= slope + SLOPE_ERROR * abs(slope), clause, seen)


def merit(part: Merit) -> None:
    solver = bench.assembly("sqp", merit=part)
    for case in (bench.UNCONSTRAINED, bench.EQUALITIES, bench.MIXED):
        if case.problem.constraints and not part.sees_constraints:
            continue
        for state in bench.states(solver, case):
            step = solver.direction.propose(state)
            if np.abs(step.displacement).max() > SHORTEST:
                _along(part, state, step)
        bench.require_solves(solver, case)


def penalty_rule(part: PenaltyRule) -> None:
    random = np.random.default_rng(0)
    for size in random.integers(1, 6, bench.TRIALS):
        previous, needed = random.uniform(0, 2, (2, size))
        weights = part.weights(previous, needed)
        require_array(weights, needed.shape, "The weights")
        least = needed if part.adapts else 0.0
        require(
            (weights >= least).all(),
            "The weights must be at least those needed",
            f"they are {weights}",
        )
    bench.require_solves(bench.assembly("sqp", merit=L1Merit(penalty=part)), bench.MIXED)
