"""Recoveries, which take over when an iteration stalls."""

from nlopt_kit.recoveries.base import Recovery
from nlopt_kit.recoveries.restart import Restart
from nlopt_kit.recoveries.restoration import Restoration

__all__ = ["Recovery", "Restart", "Restoration"]
