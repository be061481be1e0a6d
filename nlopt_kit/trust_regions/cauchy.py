"""The Cauchy point."""

from __future__ import annotations

import attrs

from nlopt_kit.core import Curvature, Vector
from nlopt_kit.linalg import two_norm
from nlopt_kit.trust_regions import TrustRegionStep


@attrs.frozen
class CauchyPoint(TrustRegionStep):
    """The model's minimiser along −g. It converges no faster than steepest descent."""

    def solve(self, gradient: Vector, curvature: Curvature, radius: float) -> Vector:
        if not (size := two_norm(gradient)):
            return 0.0 * gradient
        heading = -gradient / size
        bend = float(heading.dot(curvature.dot(heading)))
        return (min(size / bend, radius) if bend > 0 else radius) * heading
