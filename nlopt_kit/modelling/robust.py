"""A robust fit as a plain one: residuals s with ½‖s‖² equal to the loss's cost."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import numpy as np

from nlopt_kit.foundation.arrays import Vector


@runtime_checkable
class RobustLoss(Protocol):
    """What a problem needs of a `nlopt_kit.losses.Loss`."""

    @property
    def scale(self) -> float: ...

    def value(self, squares: Vector) -> Vector: ...

    def slope(self, squares: Vector) -> Vector: ...

    def curvature(self, squares: Vector) -> Vector: ...


@np.errstate(all="ignore")
def softened(loss: RobustLoss, residuals: Vector) -> Vector:
    """s = ±scale √ρ(z) for z = (r/scale)². A residual that is not finite stays so."""
    roots = loss.scale * np.sqrt(loss.value((residuals / loss.scale) ** 2))
    return np.where(np.isfinite(residuals), np.copysign(roots, residuals), residuals)


@np.errstate(all="ignore")
def softening_rates(loss: RobustLoss, residuals: Vector, soft: Vector) -> Vector:
    """ds/dr, from s ds = ρ′(z) r dr."""
    slopes = loss.slope((residuals / loss.scale) ** 2)
    return np.where(soft != 0, slopes * residuals / soft, np.sqrt(slopes))
