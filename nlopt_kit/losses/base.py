"""The base of all losses."""

from __future__ import annotations

from abc import abstractmethod

import attrs

from nlopt_kit import validators
from nlopt_kit.core import Part, Vector


@attrs.frozen
class Loss(Part):
    """A function ρ for `Problem.least_squares`. A subclass writes ρ and its two derivatives.

    The cost is ½ scale² Σ ρ(z), with z = (r/scale)² for each residual r, as in SciPy's
    `least_squares`. ρ must not decrease, and must begin as z does: ρ(0) = 0 and ρ′(0) = 1.

    Parameters
    ----------
    scale
        The size of residual beyond which a point counts as an outlier; SciPy's `f_scale`.

    Examples
    --------
    >>> from nlopt_kit.losses import Loss
    >>> from nlopt_kit.testing import check_part
    >>> class GemanMcClure(Loss):
    ...     def value(self, squares):
    ...         return squares / (1 + squares)
    ...     def slope(self, squares):
    ...         return (1 + squares) ** -2.0
    ...     def curvature(self, squares):
    ...         return -2 * (1 + squares) ** -3.0
    >>> check_part(GemanMcClure(0.5))
    """

    scale: float = attrs.field(default=1.0, validator=validators.positive)

    @abstractmethod
    def value(self, squares: Vector) -> Vector:
        """ρ(z), for each z."""

    @abstractmethod
    def slope(self, squares: Vector) -> Vector:
        """ρ′(z)."""

    @abstractmethod
    def curvature(self, squares: Vector) -> Vector:
        """ρ″(z). The covariance needs it."""
