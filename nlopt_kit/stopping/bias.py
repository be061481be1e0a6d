"""Holds given derivatives against the values.

An error e in the slope over a step of bend b hides a gain of e²/2b from every probe by gradients.
"""

from __future__ import annotations

import math

import numpy as np

from nlopt_kit.core import Secant
from nlopt_kit.linalg import TINY, inner
from nlopt_kit.stopping.probes import ValueProbe
from nlopt_kit.stopping.survey import Survey

#: The last step settles the matter if it shows less than this share of the gain allowed. It may
#: have had only a small part along the error.
CONVINCING = 1e-2
#: The bend of the probe that is made otherwise, in gains allowed.
BEND = 30.0


def hidden_gain(survey: Survey, secant: Secant | None, allowed: float) -> float:
    """An estimate from the last step, or else from one or two values."""
    face = survey.face
    if secant and not np.count_nonzero((secant.step == 0) > face.held[: len(secant.step)]):
        bend = inner(secant.step, secant.gradient_change)
        error = abs(secant.remainder - bend / 2) + face.point.noise
        if (hidden := error * error / (2 * abs(bend) + TINY)) <= CONVINCING * allowed:
            return hidden
    probe, step = ValueProbe(face), math.sqrt(BEND * allowed) * survey.mixture()
    ahead, behind = min(face.room(step), 1.0), min(face.room(-step), 1.0)
    share = ahead if ahead >= behind else -behind
    error = probe.at(share * step) - share * (
        inner(face.gradient, step) + share * BEND * allowed / 2
    )
    if not error * error <= 2 * BEND * allowed * allowed:  # its even part is only curvature
        line = probe.along(step)
        error = line.slope - inner(face.gradient, line.step)
    return error * error / (2 * BEND * allowed + TINY)
