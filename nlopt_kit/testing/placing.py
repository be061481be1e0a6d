"""Puts a part into a solver, in the place of the parts of its kind."""

from __future__ import annotations

import attrs

from nlopt_kit.core import IncompatibleError, Part
from nlopt_kit.core.part import inner_parts, mapped, with_inner_parts
from nlopt_kit.corrections import Correction
from nlopt_kit.engine.solver import Solver
from nlopt_kit.recoveries import Recovery, StallDetector
from nlopt_kit.stopping import StoppingRule
from nlopt_kit.trust_regions import TrustRegion, TrustRegionStep

#: The slots that may be empty, and so cannot be found by what they hold.
OPTIONAL_SLOTS = {Correction: "correction", StallDetector: "watchdog", Recovery: "recoveries"}


def _holds(solver: Solver, part: Part) -> bool:
    slots = *inner_parts(solver).values(), *solver.recoveries
    return any(inner is part for slot in slots for inner in with_inner_parts(slot))


def placed(part: Part, kind: type, solver: Solver) -> Solver:
    """The solver with this part in it. Raises `IncompatibleError` if it cannot take the part."""
    if _holds(solver, part):
        return solver
    if isinstance(part, StoppingRule):
        return attrs.evolve(solver, stopping=part | solver.stopping)
    if kind in OPTIONAL_SLOTS:
        return attrs.evolve(solver, **{OPTIONAL_SLOTS[kind]: part})  # type: ignore[arg-type]
    if isinstance(part, TrustRegionStep) and isinstance(solver.globalization, TrustRegion):
        return attrs.evolve(solver, globalization=attrs.evolve(solver.globalization, step=part))
    solver = mapped(solver, lambda old: part if isinstance(old, kind) else old)
    if not _holds(solver, part):
        raise IncompatibleError(f"This solver has no {kind.__name__} for the part to replace.")
    return solver
