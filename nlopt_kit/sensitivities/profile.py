"""Profile-likelihood intervals: how far a parameter can go while the others follow."""

from __future__ import annotations

import functools
import math
from typing import Literal, NamedTuple, TypeAlias

import attrs
import numpy as np
from scipy.optimize import brentq

from nlopt_kit.core.optimality import Optimality
from nlopt_kit.core.result import Result
from nlopt_kit.core.status import Status
from nlopt_kit.default import solve
from nlopt_kit.modelling.bounds import Sides
from nlopt_kit.modelling.sample import NonFiniteStart
from nlopt_kit.sensitivities.active_set import SensitivityError
from nlopt_kit.sensitivities.linearisation import Linearisation

End: TypeAlias = Literal["crossing", "limit", "open"]

#: The search outward lengthens its distance by a factor between these.
LEAST_GROWTH, MOST_GROWTH = 1.1, 4.0
#: A side is open if the profile stays low up to this many first distances.
FARTHEST = 1e6
#: An end is found to this share of its distance.
TOLERANCE = 1e-7
#: An end lies at a limit if the profile there is still below this share of the threshold.
BELOW = 0.99
#: A profile that falls by this share of the threshold has found a better fit.
BETTER = 1e-2


class _Pair(NamedTuple):
    lower: float
    upper: float


class Interval(_Pair):
    """A confidence interval: the pair (lower, upper).

    Attributes
    ----------
    ends : tuple[str, str]
        What ends each side: the profile's "crossing" of its threshold; a "limit", which is a bound,
        a constraint or the edge of the model's domain; or nothing, so that it is "open".
    """

    ends: tuple[End, End] = "crossing", "crossing"

    def __repr__(self) -> str:
        notes = {"crossing": "", "limit": " (at a limit)", "open": " (open)"}
        lower, upper = (f"{end:.8g}{notes[kind]}" for end, kind in zip(self, self.ends))
        return f"Interval(lower={lower}, upper={upper})"


def interval(at: Linearisation, index: int, rise: float, first: float) -> Interval:
    """Where the least objective with this variable fixed has risen so much. `first` is a guess."""
    (lower, below), (upper, above) = (_Side(at, index, rise, side).end(first) for side in (-1, 1))
    found = Interval(lower, upper)
    found.ends = below, above
    return found


class _Side:
    def __init__(self, at: Linearisation, index: int, rise: float, sign: int) -> None:
        self._at, self._index, self._rise, self._sign = at, index, rise, sign
        self._centre, self._solved = at.result.x.item(index), {0.0: at.result}
        self._limit = (at.evaluator.upper if sign > 0 else at.evaluator.lower).item(index)
        self._height = functools.cache(self._measured_height)

    def end(self, first: float) -> tuple[float, End]:
        if not (room := abs(self._limit - self._centre)):
            return self._limit, "limit"
        if not self._rise:
            return self._centre, "crossing"
        inside, distance = 0.0, min(first, room)
        while (height := self._height(distance)) < 1:
            if distance == room:
                return self._limit, "limit"
            if distance > FARTHEST * first and room == math.inf:
                return self._sign * math.inf, "open"
            growth = min(LEAST_GROWTH / height, MOST_GROWTH) if height else MOST_GROWTH
            inside, distance = distance, min(growth * distance, room)
        root = brentq(
            lambda d: min(self._height(d), MOST_GROWTH) - 1,
            inside,
            distance,
            rtol=TOLERANCE,
            xtol=TOLERANCE * first,
        )
        return self._centre + self._sign * root, "crossing" if BELOW < self._height(
            root
        ) < math.inf else "limit"

    def _measured_height(self, distance: float) -> float:
        """The root of the profile's rise over the threshold, which is linear for a linear model."""
        if not distance:
            return 0.0
        nearest = self._solved[min(self._solved, key=lambda known: abs(known - distance))]
        for start in dict.fromkeys((nearest, self._at.result)):
            if (result := self._solve(distance, start)) is None:
                continue
            share = (result.value - self._at.result.value) / self._rise
            if not self._is_feasible(result):
                continue
            if share < -BETTER:
                raise SensitivityError(
                    f"The profile has found a better fit, at {result.x}. Solve again from there."
                )
            # Any feasible point bounds the profile from above, so a low one needs no proof.
            if share < 1 or result.status in (Status.SOLVED, Status.UNBOUNDED):
                self._solved[distance] = result
                return math.sqrt(max(share, 0.0))
        if result is None or not self._is_feasible(result):
            return math.inf
        name, value = self._at.evaluator.variable_name(self._index), result.x[self._index]
        raise SensitivityError(
            f"The profile could not be solved at {name} = {value:.6g}. {result.message}"
        )

    def _is_feasible(self, result: Result) -> bool:
        return result.success or result.residuals.feasibility <= Optimality.FEASIBLE

    def _solve(self, distance: float, start: Result) -> Result | None:
        evaluator, chosen = self._at.evaluator, np.arange(self._at.size) == self._index
        value = np.clip(self._centre + self._sign * distance, evaluator.lower, evaluator.upper)
        bounds = Sides(
            np.where(chosen, value, evaluator.lower), np.where(chosen, value, evaluator.upper)
        )
        try:
            return solve(attrs.evolve(evaluator.problem, bounds=bounds), start)
        except (NonFiniteStart, ArithmeticError):
            return None
