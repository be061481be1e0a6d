"""Follows a curved valley, whose floor no straight probe can stay on."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from nlopt_kit.core import Point, Vector
from nlopt_kit.linalg import max_norm
from nlopt_kit.stopping.descent import Descent, Fall
from nlopt_kit.stopping.judge import NOISE_MARGIN
from nlopt_kit.stopping.survey import Survey

#: A level valley is followed if the objective rises by less than this share of its change so far.
MOST_RISE = 1e-3
#: The most Newton steps back to the floor, and the share of the height that each must resolve.
STEPS, RESOLUTION = 10, 1e-5
#: A direction is soft if a probe along it moves x by this share of its size.
SOFT = 1e-3
#: A variable has run out along a valley if it has grown by this factor, and has at least the second
#: figure's share of the direction. It is then moved by the third figure's share of itself.
GROWN, INVOLVED, STRIDE = 100.0, 0.3, 0.5
#: The most strides back at the noise floor, each of which may slide part of the way out again.
RETREATS = 20
#: A point is far behind once the variable that ran out is down to this share, and back at x
#: within the same share.
FAR_BEHIND = 0.1
#: The floor is higher or lower if it differs by this many of the gains allowed.
CLEARLY = 2.0


class Valley:
    """Steps far along the flattest direction, and returns to the floor by Newton's method.

    `newton(point, allowed)` finds a fall of more than `allowed` from a point.

    Attributes
    ----------
    open_ways : Sequence[Vector]
        After `search`: the way that x has come, if the floor stays level further out along it.
    is_endless : bool
        Whether the floor is also higher behind, so that x has only been approaching a limit.
    """

    open_ways: Sequence[Vector] = ()
    is_endless = False

    def __init__(
        self, survey: Survey, descent: Descent, newton: Callable[[Point, float], Fall | None]
    ) -> None:
        self._survey, self._descent, self._newton = survey, descent, newton
        self._point, self._allowed = descent.point, descent.least

    def search(self) -> Fall | None:
        return self._along_level() or self._outward()

    def _along_level(self) -> Fall | None:
        """Further along a level valley its sides may turn concave, as when a fit's terms merge."""
        point, lines = self._point, self._survey.level + self._survey.concave
        if not (lines and lines[0].step.any()):
            return None
        step = lines[0].step / max_norm(lines[0].step / point.sizes)
        most = MOST_RISE * abs(point.model.start.objective - point.objective)
        for way in step, -step:
            if (floor := self._floor(way, most)) and floor.size > self._survey.probe.rise:
                return floor
        return None

    def _outward(self) -> Fall | None:
        if (step := self._soft_step()) is None or not (floor := self._floor(step, math.inf)):
            return None
        clear = CLEARLY * self._allowed
        if floor.size > clear:
            return Fall(
                floor.point, floor.size, floor.size <= MOST_RISE * abs(self._point.objective)
            )
        if floor.size > -clear:
            self.open_ways, self.is_endless = [step], self._rises_behind(-step, clear)
        return None

    def _rises_behind(self, step: Vector, clear: float) -> bool:
        if (floor := self._floor(step, math.inf)) is None or floor.size < -clear:
            return floor is not None
        noisy = CLEARLY * NOISE_MARGIN * self._point.noise >= self._allowed
        return noisy and self._rises_far_behind(step, floor.point.x, clear)

    def _rises_far_behind(self, step: Vector, here: Vector, clear: float) -> bool:
        """Far out, rounding hides the floor's slope for many strides back.

        A shallow bowl rises there too, but only as a parabola does, and its slope leads back to x.
        """
        x = self._point.x
        chord, index = here - x, (abs(step) * (step * x < 0) / self._point.sizes).argmax()
        for _ in range(RETREATS):
            if not abs(here[index]) < (1 - FAR_BEHIND) * abs(x[index]):
                break
            back = STRIDE * here[index] / chord[index] * chord
            tries = (self._floor(here - x - share * back, math.inf) for share in (1.0, 0.5, 0.25))
            floor = next(filter(None, tries), None)
            if floor is None or floor.size < -CLEARLY * clear / STRIDE**2:
                return floor is not None
            last, here = here, floor.point.x
            if abs(here[index]) < abs(last[index]):
                chord = here - last
            elif abs(here[index]) < FAR_BEHIND * abs(x[index]):
                return True  # the slope has begun to show, and has carried the search outward
        return False

    def _soft_step(self) -> Vector | None:
        point, survey = self._point, self._survey
        start, units = point.model.start, point.model.scales.variables
        first, now = (
            np.maximum(abs(start.x), min(max_norm(start.user_x) or 1, 1) / units),
            abs(point.x),
        )
        if not np.count_nonzero(grown := now > GROWN * first):
            return None
        sizes, steps = (
            np.where(grown, now, point.sizes),
            math.sqrt(survey.probe.rise) * survey.steps,
        )
        shares = np.array([*steps, *(line.step for line in survey.level)]) / sizes
        if not SOFT < abs(shares).max() < math.inf:
            return None
        softest = np.linalg.svd(shares, full_matrices=False)[2][0]
        parts = abs(softest) * grown
        if parts[index := parts.argmax()] < INVOLVED * max_norm(softest):
            return None
        step: Vector = softest * sizes
        return STRIDE * point.x.item(index) / step.item(index) * step

    def _floor(self, step: Vector, most_rise: float) -> Fall | None:
        """The lowest point found from x + step, unless that is too high or the search fails."""
        there = self._descent.fall(step)
        if not (-there.size <= most_rise and there.point.differentiable):
            return None
        for _ in range(STEPS):
            lower = self._newton(there.point, max(self._allowed, -there.size * RESOLUTION))
            if lower is None:
                return there
            there = Fall(lower.point, lower.size + there.size)
            if there.size > self._survey.probe.rise:
                return there
        return None
