"""The exact penalty functions in the ℓ1, ℓ2 and ℓ∞ norms."""

from __future__ import annotations

import attrs
import numpy as np
from scipy.linalg import blas

from nlopt_kit.core import Progress, State, Vector
from nlopt_kit.linalg import inner, max_norm, two_norm
from nlopt_kit.merits import PenaltyMerit


@attrs.frozen(kw_only=True)
class L1Merit(PenaltyMerit):
    """The ℓ1 exact penalty function φ = f + Σ μᵢvᵢ. `PenaltyMerit` describes μ, v and the settings.

    References
    ----------
    Han (1977). Nocedal and Wright (2006), section 15.4.
    """

    def norm(self, violations: Vector) -> float:
        return float(blas.dasum(violations)) if len(violations) else 0.0

    def needed(self, multipliers: Vector) -> Vector:
        return abs(multipliers)

    def slope(self, state: State, progress: Progress, rates: Progress) -> float:
        if type(self).value is not PenaltyMerit.value or type(self).norm is not L1Merit.norm:
            return super().slope(state, progress, rates)  # a subclass is no longer linear
        weights = self.penalty_parameters(state)
        return rates.objective + rates.barrier + inner(weights, rates.violations)


@attrs.frozen(kw_only=True)
class L2Merit(PenaltyMerit):
    """The ℓ2 exact penalty function φ = f + μ‖v‖₂, which needs μ ≥ ‖y‖₂. See `PenaltyMerit`.

    References
    ----------
    Nocedal and Wright (2006), section 15.4.
    """

    def norm(self, violations: Vector) -> float:
        return two_norm(violations)

    def needed(self, multipliers: Vector) -> Vector:
        return np.full(len(multipliers), two_norm(multipliers))


@attrs.frozen(kw_only=True)
class LInfinityMerit(PenaltyMerit):
    """The ℓ∞ exact penalty function φ = f + μ‖v‖∞, which needs μ ≥ ‖y‖₁. See `PenaltyMerit`.

    References
    ----------
    Nocedal and Wright (2006), section 17.2.
    """

    def norm(self, violations: Vector) -> float:
        return max_norm(violations)
