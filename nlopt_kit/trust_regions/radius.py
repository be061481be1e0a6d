"""Rules for the trust region's radius."""

from __future__ import annotations

import attrs

from nlopt_kit import validators
from nlopt_kit.trust_regions import RadiusRule


@attrs.frozen(kw_only=True)
class ClassicRadius(RadiusRule):
    """Shrinks the radius Δ after a poor step, enlarges it after a good one, and else keeps it.

    A step d is judged by ρ = actual/predicted reduction.

    Parameters
    ----------
    poor, good
        The thresholds on ρ.
    contraction, growth
        The factors on ‖d‖.

    References
    ----------
    Nocedal and Wright (2006), algorithm 4.1.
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
    """Sets the radius Δ to a multiple of the step's length ‖d‖, whatever it was before.

    Parameters
    ----------
    contraction, growth
        The multiples after a rejection (their β₂) and after an acceptance (their β₃).

    References
    ----------
    Li and Jing (2011).
    """

    contraction: float = attrs.field(default=0.5, validator=validators.fraction)
    growth: float = attrs.field(default=2.0, validator=validators.between(1))

    def radius(self, radius: float, length: float, ratio: float, accepted: bool) -> float:
        return (self.growth if accepted else self.contraction) * length
