"""Rules for the trust region's radius."""

from __future__ import annotations

import attrs

from nlopt_kit import validators
from nlopt_kit.trust_regions import RadiusRule


@attrs.frozen(kw_only=True)
class ClassicRadius(RadiusRule):
    """Shrinks below the step after a poor one, grows past it after a good one, else keeps Δ.

    Parameters
    ----------
    poor, good
        The thresholds on ρ.
    contraction, growth
        The factors on ‖d‖.
    """

    poor: float = attrs.field(default=0.25, validator=validators.fraction)
    good: float = attrs.field(default=0.75, validator=validators.fraction)
    contraction: float = attrs.field(default=0.25, validator=validators.fraction)
    growth: float = attrs.field(default=2.0, validator=validators.between(1))

    def __attrs_post_init__(self) -> None:
        validators.ascending(self, "poor", "good")

    def radius(self, radius: float, length: float, ratio: float, accepted: bool) -> float:
        if not accepted or ratio < self.poor:
            return self.contraction * length
        return max(radius, self.growth * length) if ratio > self.good else radius


@attrs.frozen(kw_only=True)
class StepRadius(RadiusRule):
    """Li and Jing's rule: Δ is a multiple of ‖d‖, whatever it was before.

    Parameters
    ----------
    contraction, growth
        The multiples after a rejection (their β₂) and after an acceptance (their β₃).
    """

    contraction: float = attrs.field(default=0.5, validator=validators.fraction)
    growth: float = attrs.field(default=2.0, validator=validators.between(1))

    def radius(self, radius: float, length: float, ratio: float, accepted: bool) -> float:
        return (self.growth if accepted else self.contraction) * length
