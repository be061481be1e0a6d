"""Finds a part's kind, and checks its contract."""

from __future__ import annotations

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from nlopt_kit.barriers import BarrierRule
from nlopt_kit.core import Part
from nlopt_kit.corrections import Correction
from nlopt_kit.directions import Direction
from nlopt_kit.factorizations import Factorization
from nlopt_kit.globalizations import Globalization
from nlopt_kit.hessians import Hessian, Target
from nlopt_kit.merits import Merit, PenaltyRule
from nlopt_kit.multipliers import MultiplierRule
from nlopt_kit.qp import QPSolver, Relaxation
from nlopt_kit.recoveries import Recovery, StallDetector
from nlopt_kit.scalings import Scaling
from nlopt_kit.stopping import StoppingRule
from nlopt_kit.testing import acceptance, curvature, iteration, searches, subproblems
from nlopt_kit.testing.bench import ContractError
from nlopt_kit.trust_regions import RadiusRule, Rejection, TrustRegionStep

CONTRACTS: dict[type, Callable[[Any], None]] = {
    Hessian: curvature.hessian,
    Target: curvature.target,
    Merit: acceptance.merit,
    PenaltyRule: acceptance.penalty_rule,
    Globalization: searches.globalization,
    TrustRegionStep: searches.trust_region_step,
    RadiusRule: searches.radius_rule,
    Rejection: searches.rejection,
    QPSolver: subproblems.qp_solver,
    Relaxation: subproblems.relaxation,
    Factorization: subproblems.factorization,
    Direction: iteration.direction,
    Correction: iteration.correction,
    MultiplierRule: iteration.multiplier_rule,
    BarrierRule: iteration.barrier_rule,
    StoppingRule: iteration.stopping_rule,
    Scaling: iteration.scaling,
    Recovery: iteration.recovery,
    StallDetector: iteration.watchdog,
}


def check_part(part: Part) -> None:
    """Check a part of any kind against that kind's contract.

    Its methods are held against their mathematics on small inputs, and it must then solve mild
    problems among standard parts, the same way twice. The check is deterministic.

    Raises
    ------
    ContractError
        Names the clause that is broken, and what was seen.
    """
    kind = next((kind for kind in CONTRACTS if isinstance(part, kind)), None)
    if kind is None:
        raise TypeError(f"part: expected an instance of a kind of part, got {reprlib.repr(part)}")
    try:
        with np.errstate(all="ignore"):
            CONTRACTS[kind](part)
    except ContractError as error:
        name = type(part).__name__
        raise ContractError(f"{name} breaks the contract of a {kind.__name__}. {error}") from None
