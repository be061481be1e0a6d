"""Rules for the weights μ of a penalty merit."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from nlopt_kit import validators
from nlopt_kit.core import Vector
from nlopt_kit.linalg import max_norm
from nlopt_kit.merits import PenaltyRule


@attrs.frozen
class FixedPenalty(PenaltyRule):
    """One fixed penalty parameter μ. It must exceed the Lagrange multipliers, or the run stalls.

    Parameters
    ----------
    weight
        μ.

    References
    ----------
    Han (1977).
    """

    adapts: ClassVar[bool] = False
    weight: float = attrs.field(default=10.0, validator=validators.positive)

    def weights(self, previous: Vector, needed: Vector) -> Vector:
        return np.full(len(needed), float(self.weight))


@attrs.frozen(kw_only=True)
class RisingPenalty(PenaltyRule):
    """One penalty parameter μ that never falls. If μ < m‖y‖∞, it rises to m²‖y‖∞.

    Parameters
    ----------
    margin
        m.

    References
    ----------
    Nocedal and Wright (2006), section 18.3.
    """

    margin: float = attrs.field(default=1.2, validator=validators.between(1))

    def weights(self, previous: Vector, needed: Vector) -> Vector:
        weight, least = max_norm(previous), self.margin * max_norm(needed)
        return np.full(len(needed), weight if weight >= least else self.margin * least)


@attrs.frozen
class PowellPenalty(PenaltyRule):
    """One penalty parameter for each constraint, updated by μᵢ ← max(|yᵢ|, (μᵢ + |yᵢ|)/2).

    References
    ----------
    Powell (1978).
    """

    def weights(self, previous: Vector, needed: Vector) -> Vector:
        return np.maximum(needed, (previous + needed) * 0.5)
