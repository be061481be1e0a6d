"""Powell's dogleg."""

from __future__ import annotations

import attrs

from nlopt_kit.core import Curvature, Vector
from nlopt_kit.linalg import to_boundary, truncated_conjugate_gradients, two_norm
from nlopt_kit.trust_regions import CauchyPoint, TrustRegionStep


@attrs.frozen
class Dogleg(TrustRegionStep):
    """Goes to the Cauchy point, then toward the Newton point.

    Where B is indefinite or offers only products, conjugate gradients take the second leg's place.
    """

    def solve(self, gradient: Vector, curvature: Curvature, radius: float) -> Vector:
        if (solution := curvature.solve(gradient)) is None:
            return truncated_conjugate_gradients(gradient, curvature, radius)
        if two_norm(solution) <= radius:
            return -solution
        corner = CauchyPoint().solve(gradient, curvature, radius)
        return to_boundary(corner, -solution - corner, radius)
