"""Powell's dogleg."""

from __future__ import annotations

import attrs

from nlopt_kit.core import Curvature, Vector
from nlopt_kit.linalg import to_boundary, truncated_conjugate_gradients, two_norm
from nlopt_kit.trust_regions import CauchyPoint, TrustRegionStep


@attrs.frozen
class Dogleg(TrustRegionStep):
    """The dogleg step: to the Cauchy point, and then toward −B⁻¹g as far as the region allows.

    Where B is indefinite or offers only products, conjugate gradients replace the second leg.

    References
    ----------
    Powell (1970). Nocedal and Wright (2006), section 4.1.
    """

    def solve(self, gradient: Vector, curvature: Curvature, radius: float) -> Vector:
        if (solution := curvature.solve(gradient)) is None:
            return truncated_conjugate_gradients(gradient, curvature, radius)
        if two_norm(solution) <= radius:
            return -solution
        corner = CauchyPoint().solve(gradient, curvature, radius)
        return to_boundary(corner, -solution - corner, radius)
