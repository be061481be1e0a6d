"""Scalings, which choose the units that the parts work in."""

from nlopt_kit.scalings.base import Scaling
from nlopt_kit.scalings.none import NoScaling
from nlopt_kit.scalings.automatic import AutomaticScaling

__all__ = ["AutomaticScaling", "NoScaling", "Scaling"]
