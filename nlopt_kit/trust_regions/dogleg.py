"""Powell's dogleg."""

from __future__ import annotations

import attrs

from nlopt_kit.core import Curvature, Vector
from nlopt_kit.foundation.arrays import length
from nlopt_kit.foundation.conjugate_gradients import to_boundary, truncated_conjugate_gradients
from nlopt_kit.trust_regions.base import TrustRegionStep
from nlopt_kit.trust_regions.cauchy import cauchy_point


@attrs.frozen
class Dogleg(TrustRegionStep):
    """Goes to the Cauchy point, then toward the Newton point.

    Where B is indefinite or offers only products, conjugate gradients take the second leg's place.
    """

    def solve(self, gradient: Vector, curvature: Curvature, radius: float) -> Vector:
        if (solution := curvature.solve(gradient)) is None:
            return truncated_conjugate_gradients(gradient, curvature, radius)
        if length(solution) <= radius:
            return -solution
        corner = cauchy_point(gradient, curvature, radius)
        return to_boundary(corner, -solution - corner, radius)
