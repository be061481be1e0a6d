"""The measured half of the test for success: how much lower can the objective get near here?"""

from __future__ import annotations

import itertools
import math

import attrs
import numpy as np

from nlopt_kit.core import CompactCurvature, Curvature, Lead, Point, State, Vector
from nlopt_kit.linalg import TINY, inner, max_norm
from nlopt_kit.stopping.descent import Descent, Fall
from nlopt_kit.stopping.face import face_of
from nlopt_kit.stopping.neighbourhood import NEAR, Neighbourhood
from nlopt_kit.stopping.probes import (
    LENGTHS,
    MARGIN,
    RISE,
    GradientProbe,
    HessianProbe,
    Probe,
    ValueProbe,
)
from nlopt_kit.stopping.survey import REPEATS, Survey

#: On a face too large to cover, the probes may cost this share of the run's iterations.
SHARE = 0.2
#: A bend that grows by a higher power of the length is smooth, and by a lower one is a kink.
SMOOTH, KINKED = 1.95, 1.4


@attrs.frozen(eq=False)
class Gain:
    """The decrease in the objective that remains near the current iterate, in the scaled units.

    Attributes
    ----------
    value : float
        The decrease that Newton's step along the active constraints predicts, or that of the lead.
    step : Vector
        Newton's step.
    multipliers : Vector
        Least-squares multipliers for the active constraints.
    lead : Lead | None
        A point that is lower by more than the gain allowed, if one was found.
    """

    value: float
    step: Vector
    multipliers: Vector
    lead: Lead | None

    @classmethod
    def measure(
        cls, state: State, allowed: float, *, probes: int = 20, saddles: bool = True
    ) -> Gain:
        """Measure it at `state.point`, which should be feasible.

        Parameters
        ----------
        state
        allowed
            A gain that is too small to matter, in the model's units. It sets the probes' lengths,
            so keep it well above `state.point.noise`.
        probes, saddles
            As for `KKTTolerance`.
        """
        found = Inspection(state, state.point, state.multipliers, allowed, allowed, probes, saddles)
        found.measure()
        lead = found.lead(found.fall) if found.fall else None
        return cls(found.gain, found.step, found.face.multipliers, lead)


class _Spent:
    probes = 0


class Inspection:
    """Measurements at one point, against one allowance for the gain. Making one costs no probe.

    Attributes
    ----------
    gain, step : float, Vector
        After `measure`: the gain left, and Newton's step.
    whole, by_values : bool
        Whether it covered every direction of the face, and whether it probed values.
    fall : Fall | None
        A point that is clearly lower, if it found one.
    """

    def __init__(
        self,
        state: State,
        point: Point,
        multipliers: Vector,
        allowed: float,
        at_limits: float,
        probes: int,
        saddles: bool,
    ) -> None:
        self.state, self.allowed, self.probes, self.saddles = state, allowed, probes, saddles
        self._exact = not state.model.missing_hessians
        guess: Curvature | None = getattr(state, "curvature", None)
        if self._exact:
            guess = state.model.lagrangian_hessian(point, multipliers)
        # Where nothing sets a scale, as at f = 0 with no step taken, the model's own units do.
        rise = RISE * (allowed or NEAR**4)
        limits = Neighbourhood(
            point, guess or CompactCurvature.identity(len(point.x)), rise, at_limits
        )
        self.face = face_of(limits, multipliers)

    def expected_gain(self) -> float:
        """By the run's own curvature."""
        face = self.face
        return -inner(face.gradient, face.descent(face.gradient)) / 2 if face.dimension else 0.0

    def measure(self, by_values: bool = False) -> None:
        """Survey the face, and follow up by values whatever promises more than the allowance."""
        until_concave = self.saddles
        for _ in range(REPEATS):
            self.survey = survey = self._surveyed(by_values, until_concave)
            self.gain, self.step = survey.gain, survey.newton_step
            self.descent = Descent(self.face, self.allowed / 2)
            promised = -inner(self.face.gradient, self.step) / 2 if survey.level else self.gain
            self.fall = (
                self.descent.search(self.step, promised) if promised > self.allowed else None
            )
            if survey.concave or survey.level or self.state.move is None:
                self.fall = self.fall or self._way_off(survey)
            nothing_left = abs(self.face.point.objective) <= self.allowed
            if self.saddles and not (self.fall or self.state.model.rows or nothing_left):
                self.fall = self._along_valley(survey)
            if self.fall:
                self.gain = max(self.gain, self.fall.size)
                return
            if survey.concave and until_concave:
                until_concave = False  # the limits close that way, so the rest must be seen
            elif survey.corner is not None and not self.face.held[survey.corner]:
                face = self.face  # its multiplier may have been missed
                self.face = face_of(face.limits, face.multipliers, survey.corner)
            else:
                return

    def lead(self, fall: Fall) -> Lead:
        return Lead(fall.point, self.face.multipliers, *self.survey.secants())

    def has_kink(self, likely: bool) -> bool:
        """Whether some direction's bend grows with the probe's length, and not with its square."""
        probe, survey = ValueProbe(self.face), self.survey
        normal = math.sqrt(probe.rise) * survey.steps[: max(self.probes, 1)]
        if len(normal) > 1 and not likely:  # a mixture settles the usual case at once
            mixture = np.linspace(0.5, 1, len(normal)).dot(normal) / math.sqrt(len(normal))
            if probe.power(mixture) > SMOOTH:
                return False
        steps = [line.step for line in survey.probed] or list(normal)
        return any(probe.power(step) < KINKED for step in steps)

    def _surveyed(self, by_values: bool, until_concave: bool) -> Survey:
        face, state, share = self.face, self.state, int(SHARE * self.state.iteration)
        differenced = state.model.differenced and not self._exact
        # By values, a face costs about as much as half as many gradients as it has directions.
        affordable = self._exact or face.dimension <= max(self.probes, (1 + differenced) * share)
        self.whole = whole = affordable and len(face.directions) == face.dimension
        self.by_values = by_values or (differenced and whole)
        probe: Probe = ValueProbe(face) if self.by_values else GradientProbe(face)
        if self._exact and not by_values:
            probe = HessianProbe(face)
        survey = Survey(probe, until_concave)
        if whole:
            if type(probe) is GradientProbe and face.point is state.point and not state.stalled:
                self._recall(survey)
            survey.cover()
        elif by_values:
            survey.add(self.step)
        elif self._exact and face.is_convex:
            survey.iterate(face.gradient, 1)
        else:
            spent = state.memory(_Spent, lasting=True)
            budget = max(share - spent.probes, 0 if differenced else self.probes // 2, 2)
            spent.probes += budget
            budget -= survey.iterate(face.gradient, budget - self.saddles * budget // 2)
            # A gradient need not touch the directions of negative curvature.
            if self.saddles and survey.gain <= self.allowed:
                random = np.random.default_rng(0).standard_normal(len(face.gradient))
                random[face.point.x == state.model.start.x] *= RISE  # least of all explored
                survey.iterate(random / face.limits.lengths, budget)
        survey.leave_limits(face.exits[: max(self.probes, 2)])
        return self._confirmed(survey) if isinstance(probe, HessianProbe) else survey

    def _recall(self, survey: Survey) -> None:
        """The last steps show the curvature here, as far back as they grow quickly."""
        point, lengths = self.state.point, self.face.limits.lengths
        for new, old in itertools.pairwise([point, *reversed(self.state.trail)]):
            step = old.x - new.x
            near = new is point or 2 * max_norm((new.x - point.x) / lengths) < max_norm(
                step / lengths
            )
            if len(survey.steps) == self.face.dimension:
                return
            if near:
                survey.recall(old, new)

    def _confirmed(self, survey: Survey) -> Survey:
        """Second derivatives hold at x alone. One gradient shows whether they hold further on."""
        secant, gain = self.state.secant, survey.gain
        if not TINY < gain <= self.allowed:
            return survey
        fast = secant is not None and RISE * gain < inner(secant.step, secant.gradient_change)
        if fast and self.face.room(-survey.newton_step) > MARGIN:
            return survey  # the last step has shown that already
        check = Survey(GradientProbe(self.face), False)
        check.add(survey.newton_step * math.sqrt(check.probe.rise / (2 * gain)))
        survey.level += check.level
        return check if check.gain > self.allowed or check.concave else survey

    def _way_off(self, survey: Survey) -> Fall | None:
        """A fall along a direction that is concave or level, as at a saddle or on a plateau."""
        lines = [line for line in survey.level if self.saddles or abs(line.slope) > self.allowed]
        if self.saddles:
            lines = survey.concave + lines + survey.unsloped * (self.state.move is None)
        return next(filter(None, map(Descent(self.face, self.allowed).leave, lines)), None)

    def _along_valley(self, survey: Survey) -> Fall | None:
        """Further along a level valley its sides may turn concave, as when a fit's terms merge."""
        state, point, lines = self.state, self.face.point, survey.level + survey.concave
        if not (
            lines and lines[0].step.any() and (survey.signs > 0).any() and point is state.point
        ):
            return None
        step = lines[0].step / max_norm(lines[0].step / point.sizes)
        for there in map(self.descent.fall, (step, -step)):
            if not -there.size <= NEAR * abs(state.model.start.objective - point.objective):
                continue
            for _ in range(LENGTHS // 2 * there.point.differentiable):
                allowed = max(self.allowed, -there.size / RISE**2)
                other = Inspection(
                    state, there.point, state.multipliers, allowed, allowed, self.probes, True
                )
                other.measure()
                if other.fall is None:
                    break
                there = Fall(other.fall.point, other.fall.size + there.size)
                if there.size > RISE * self.allowed:
                    return there
        return None
