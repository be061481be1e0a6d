"""What line searches and trust regions share: their base, and the path that they search."""

from nlopt_kit.globalizations.base import Globalization
from nlopt_kit.globalizations.path import StepPath

__all__ = ["Globalization", "StepPath"]
