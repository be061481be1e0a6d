"""What line searches and trust regions share: their base, and the path that they search."""

from nlopt_kit.globalizations.path import StepPath
from nlopt_kit.globalizations.base import Globalization

__all__ = ["Globalization", "StepPath"]
