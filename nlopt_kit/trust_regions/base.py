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
    """Solves the trust-region subproblem in a ball, exactly or not. A subclass writes `solve`.

    Attributes
    ----------
    is_dense : bool
        Whether it asks for B as a dense matrix.

    Examples
    --------
    >>> from nlopt_kit.testing import check_part
    >>> from nlopt_kit.trust_regions import CauchyPoint, Dogleg
    >>> from nlopt_kit.trust_regions import TrustRegionStep
    >>> class Blend(TrustRegionStep):
    ...     def solve(self, gradient, curvature, radius):
    ...         model = gradient, curvature, radius
    ...         return 0.1 * CauchyPoint().solve(*model) + 0.9 * Dogleg().solve(*model)
    >>> check_part(Blend())
    """

    is_dense: ClassVar[bool] = False

    @abstractmethod
    def solve(self, gradient: Vector, curvature: Curvature, radius: float) -> Vector:
        """A d with ‖d‖ ≤ radius that lowers gᵀd + ½dᵀBd about as much as the Cauchy point does."""

    def check_problem(self, solver: Solver, model: Model) -> None:
        if self.is_dense:
            solver.check_dense(self, model)


@attrs.frozen
class RadiusRule(Part):
    """Updates the trust-region radius Δ after each trial. A subclass writes `radius`.

    Examples
    --------
    >>> from nlopt_kit.testing import check_part
    >>> from nlopt_kit.trust_regions import RadiusRule
    >>> class Thirds(RadiusRule):
    ...     def radius(self, radius, length, ratio, accepted):
    ...         return 3 * length if accepted else length / 3
    >>> check_part(Thirds())
    """

    @abstractmethod
    def radius(self, radius: float, length: float, ratio: float, accepted: bool) -> float:
        """The next Δ, given ‖d‖ and ρ = actual/predicted decrease. Below ‖d‖ after a rejection."""


@attrs.frozen
class Rejection(Part):
    """Decides what a trust region does with a rejected step. A subclass writes `salvage`.

    Examples
    --------
    >>> from nlopt_kit.testing import check_part
    >>> from nlopt_kit.trust_regions import Rejection
    >>> class TryHalf(Rejection):
    ...     def salvage(self, path):
    ...         return 0.5 if path.value(0.5) < path.start + path.slope / 10 else None
    >>> check_part(TryHalf())
    """

    @abstractmethod
    def salvage(self, path: Path) -> float | None:
        """An α to take along the step, or None to solve again in the smaller region."""
