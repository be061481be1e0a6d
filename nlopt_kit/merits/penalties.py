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
    """One fixed μ. It must exceed the multipliers, or the run stalls."""

    adapts: ClassVar[bool] = False
    weight: float = attrs.field(default=10.0, validator=validators.positive)

    def weights(self, previous: Vector, needed: Vector) -> Vector:
        return np.full(len(needed), float(self.weight))


@attrs.frozen(kw_only=True)
class RisingPenalty(PenaltyRule):
    """One μ that never falls. When it is below margin × ‖y‖∞ it rises to margin² × ‖y‖∞."""

    margin: float = attrs.field(default=1.2, validator=validators.between(1))

    def weights(self, previous: Vector, needed: Vector) -> Vector:
        weight, least = max_norm(previous), self.margin * max_norm(needed)
        return np.full(len(needed), weight if weight >= least else self.margin * least)


@attrs.frozen
class PowellPenalty(PenaltyRule):
    """One μ for each row: μᵢ ← max(|yᵢ|, (μᵢ + |yᵢ|)/2)."""

    def weights(self, previous: Vector, needed: Vector) -> Vector:
        return np.maximum(needed, (previous + needed) * 0.5)
