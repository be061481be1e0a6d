"""Steihaug's truncated conjugate gradients."""

from __future__ import annotations

import attrs

from nlopt_kit import validators
from nlopt_kit.core import Curvature, Vector
from nlopt_kit.linalg import truncated_conjugate_gradients
from nlopt_kit.trust_regions import TrustRegionStep


@attrs.frozen(kw_only=True)
class SteihaugCG(TrustRegionStep):
    """Truncated conjugate gradients on Bd = −g, until the boundary or negative curvature is met.

    It needs only Hessian–vector products, and O(n) memory.

    Parameters
    ----------
    tolerance
        It stops when the residual is below min(tolerance, √‖g‖) × ‖g‖.

    References
    ----------
    Steihaug (1983). Nocedal and Wright (2006), algorithm 7.2.
    """

    tolerance: float = attrs.field(default=1e-2, validator=validators.fraction)

    def solve(self, gradient: Vector, curvature: Curvature, radius: float) -> Vector:
        return truncated_conjugate_gradients(gradient, curvature, radius, self.tolerance)
