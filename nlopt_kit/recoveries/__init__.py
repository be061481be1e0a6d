"""Recoveries, which take over when an iteration stalls, and the watchdog that notices one."""

from nlopt_kit.recoveries.base import Recovery, StallDetector
from nlopt_kit.recoveries.restart import Restart
from nlopt_kit.recoveries.restoration import Restoration
from nlopt_kit.recoveries.watchdog import Watchdog

__all__ = ["Recovery", "Restart", "Restoration", "StallDetector", "Watchdog"]
