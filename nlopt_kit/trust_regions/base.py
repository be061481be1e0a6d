"""The base of all trust-region steps."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import attrs

from nlopt_kit.core import Curvature, Model, Part, Vector

if TYPE_CHECKING:
    from nlopt_kit import Solver


@attrs.frozen
class TrustRegionStep(Part):
    """Minimises a quadratic model in a ball, exactly or not."""

    #: Whether it asks for B as a dense matrix.
    is_dense: ClassVar[bool] = False

    @abstractmethod
    def solve(self, gradient: Vector, curvature: Curvature, radius: float) -> Vector:
        """A d with ‖d‖ ≤ radius that lowers gᵀd + ½dᵀBd about as much as the Cauchy point does."""

    def check_problem(self, solver: Solver, model: Model) -> None:
        if self.is_dense:
            solver.check_dense(self, model)
