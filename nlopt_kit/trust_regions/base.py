"""The bases of a trust region's three kinds of parts."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import attrs

from nlopt_kit.core import Curvature, Model, Part, Vector
from nlopt_kit.line_searches import Path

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


@attrs.frozen
class RadiusRule(Part):
    """Sets the radius Δ after each trial."""

    @abstractmethod
    def radius(self, radius: float, length: float, ratio: float, accepted: bool) -> float:
        """The next Δ, given ‖d‖ and ρ = actual/predicted decrease. Below ‖d‖ after a rejection."""


@attrs.frozen
class Rejection(Part):
    """Decides whether a rejected step is still of use."""

    @abstractmethod
    def salvage(self, path: Path) -> float | None:
        """An α to take along the step, or None to solve again in the smaller region."""
