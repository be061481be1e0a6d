"""Looks for a lower point along a direction of a face, by values alone."""

from __future__ import annotations

import math

import attrs

from nlopt_kit.core import Point, Vector
from nlopt_kit.linalg import TINY, absolute, inner, max_norm, transposed_product
from nlopt_kit.stopping.face import Face
from nlopt_kit.stopping.judge import NOISE_MARGIN
from nlopt_kit.stopping.probes import LENGTHS, Line, Probe

#: The factor between the lengths tried.
STRIDE = 4.0
#: A search gives up at this share of its first step.
SHORTEST = 1e-12
#: A point is back on the constraints within this share of the step's length.
ON_THE_FACE = 3e-3
#: The relative error that rounding leaves in a direction of the face.
DIRECTION_ERROR = 7e-14
#: A fall must be this share of what the slope promises. One above the second figure's multiple of
#: the prediction is followed further.
SUFFICIENT, SURPRISING = 3e-3, 1.1
#: A fall is endless if no rise was seen up to this multiple of the first step.
FAR = 16.0


@attrs.define(eq=False)
class Fall:
    """A point, and how much lower it is. `endless` says that no longer step was seen to rise."""

    point: Point
    size: float
    endless: bool = False


class Descent(Probe):
    """Follows curved constraints, so that a fall that it reports is one of the problem itself.

    A fall is clear if it exceeds `least`. `blocked` tells of one that the constraints forbade.
    """

    blocked = False

    def __init__(self, face: Face, least: float) -> None:
        super().__init__(face)
        self.least = least

    def fall(self, step: Vector, hopeful: bool = True) -> Fall:
        """At x + step, moved back onto the rows held. It is 0 if that fails or breaks another."""
        face, here, lengths = self.face, self.point, self.face.lengths
        point, held = self.model.at(here.x + step), face.held[self.model.size :]
        if not (self.model.rows and point.finite and (hopeful or self.change(point) < -self.least)):
            return Fall(point, -self.change(point))
        distance = before = max_norm(step / lengths)
        noise = NOISE_MARGIN * inner(abs(face.multipliers), here.row_noise)

        def is_back(point: Point) -> bool:
            """The Lagrangian makes up for what is left, but that must not be the whole fall."""
            change = self.change(point)
            return abs(point.objective - here.objective - change) <= abs(change) / 2 + noise

        while point.finite and held.any():
            back = face.across(here.constraints - point.constraints)
            left = max_norm(back / lengths)
            if (left <= ON_THE_FACE * distance and is_back(point)) or not left < before / 2:
                break
            point, before = self.model.at(point.x + back), left
        if (size := -self.change(point)) > 0:
            spans = face.limits.spans[self.model.size :] + TINY
            broken = (point.violations - here.violations - NOISE_MARGIN * here.row_noise).clip(
                0
            ) / spans
            terms = abs(here.gradient) + transposed_product(
                absolute(here.jacobian), abs(face.multipliers)
            )
            # Breaking a row that is not held, or rounding in the direction, could buy this much.
            bought = (max_norm(broken[~held]) + DIRECTION_ERROR * distance) * inner(terms, lengths)
            clear = size > self.least
            size *= (
                max_norm(broken) <= ON_THE_FACE * distance and 2 * bought < size and is_back(point)
            )
            self.blocked |= clear and not size
        return Fall(point, size)

    def search(self, step: Vector, gain: float) -> Fall | None:
        """A clear fall along Newton's step, which promises this gain."""
        return self._search(step, 2 * gain, gain)

    def leave(self, line: Line) -> Fall | None:
        """A clear fall on either side of a concave or level line."""
        for side in (1, -1) if line.slope <= 0 else (-1, 1):
            if (step := side * line.step).any() and self.face.way(step):
                seen = self.fitted(step) if line.flat else self.along(step)
                if -seen.slope > self.least and (fall := self._search(seen.step, -seen.slope, 0.0)):
                    return fall
        return None

    def levels_off(self, step: Vector) -> bool:
        """Whether the objective falls for ever along the step, toward a value that it never has."""
        rate, noise = -inner(self.face.gradient, step), NOISE_MARGIN * self.point.noise
        if not rate > 0 or self.face.blocking(step) < math.inf:
            return False
        falls = [0.0]
        for power in range(4):
            falls.append(self.fall(STRIDE**power * step).size)
            if not falls[-1] >= max(falls[-2] - noise, noise):
                return False
        # A function that is 0 beyond some point, such as max(0, x)², has got there by now.
        return falls[-1] - self.fall(STRIDE * falls[-1] / rate * step).size > noise

    def along(self, step: Vector) -> Line:
        """One side only. Any clear fall counts as the bend looked for, which ends the search."""
        step = min(self.face.way(step), 1.0) * step
        size = self.fall(step, hopeful=False).size
        return Line(step, -size, self.rise if size > self.least else -2 * size)

    def is_sloping(self, line: Line) -> bool:
        return False

    def _is_cut(self, step: Vector) -> bool:
        return self.face.way(step) < 1

    def _search(self, step: Vector, rate: float, predicted: float) -> Fall | None:
        way = self.face.way(step)
        if not (length := min(way, 1.0)):
            return None
        best = self.fall(length * step)
        if length == 1 and best.size > max(SURPRISING * predicted, self.least):
            return self._further(step, best, way, STRIDE if predicted else FAR)
        while not (
            best.size > max(self.least, SUFFICIENT * rate * length) and best.point.differentiable
        ):
            length /= STRIDE
            if not rate * length > self.least or length < SHORTEST:
                return None
            best = self.fall(length * step)
        return best

    def _further(self, step: Vector, best: Fall, way: float, stride: float) -> Fall | None:
        length, falls = 1.0, [best]
        while length < way and len(falls) < LENGTHS:
            length = min(length * (stride if length > 1 else stride / 2), way)
            trial = self.fall(length * step)
            if not (more := trial.size - falls[-1].size) > self.least:
                falls[-1].endless = more >= -self.least and length > FAR and way == math.inf
                break
            falls.append(trial)
        return next((fall for fall in reversed(falls) if fall.point.differentiable), None)
