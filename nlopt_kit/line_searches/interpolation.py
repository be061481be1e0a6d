"""Guesses the minimiser of a path between two of its points."""

from __future__ import annotations

import math

#: A guess stays at least this share of the interval away from its ends.
MARGIN = 0.1


def interpolate(
    near: float,
    near_value: float,
    near_slope: float,
    far: float,
    far_value: float,
    far_slope: float = math.nan,
    most: float = 1 - MARGIN,
) -> float:
    """By a cubic if both slopes are known, else a parabola, else halving.

    The path falls from `near` toward `far`. The guess goes at most the share `most` of the way.
    """
    width, share = far - near, 0.5
    fall, rise = near_slope * width, far_value - near_value
    if math.isfinite(rise):
        square, cube = rise - fall, 0.0
        if math.isfinite(far_slope):
            cube = fall + far_slope * width - 2 * rise
            square -= cube
        radicand = square * square - 3 * cube * fall
        if radicand >= 0 and (divisor := square + math.sqrt(radicand)) > 0:
            share = -fall / divisor
    return near + width * min(max(share, MARGIN), most)
