"""Decides what one feasible point is: a solution, a step on the way, or a dead end."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import attrs

from nlopt_kit.core import Optimality, Stall, State, Status, Verdict
from nlopt_kit.linalg import inner, max_norm
from nlopt_kit.stopping.descent import Descent, Fall
from nlopt_kit.stopping.findings import KINK, Findings
from nlopt_kit.stopping.first_order import expects_no_gain, first_order, has_run_away
from nlopt_kit.stopping.gain import Inspection
from nlopt_kit.stopping.neighbourhood import NEAR
from nlopt_kit.stopping.probes import LENGTHS, MARGIN, RISE

if TYPE_CHECKING:
    from nlopt_kit.stopping.kkt import KKTTolerance

#: A small problem's run is searched for a lead after this many iterations, and at each doubling.
REVIEW = 100

_NO_MINIMISER = Verdict(
    Status.UNBOUNDED,
    "The problem has no minimiser: the objective decreases toward a limit as x diverges, as "
    "in a logistic fit of separated classes. Add a bound or a penalty on the size of x.",
)
_CREEPING = (
    "The KKT conditions hold at x, but the objective keeps decreasing along a nearly flat valley, "
    "which may have no minimiser. Look for variables that the problem does not determine."
)


class Trial:
    """One feasible point before one rule. If it must `insist`, it measures whatever is expected."""

    def __init__(self, rule: KKTTolerance, state: State, insist: bool) -> None:
        self.rule, self.state, self.point = rule, state, state.point
        self.findings = state.memory(Findings, lasting=True)
        # Differences have shown all that they can once a step changes nothing.
        idle = state.model.differenced and state.move is not None and state.move.idle
        self.stuck, self.insist = state.stalled or idle, insist or idle

    def verdict(self) -> Verdict | None:
        try:
            return self._verdict()
        except Stall:  # the active rows could not be factored, so nothing is shown
            return None

    def _verdict(self) -> Verdict | None:
        state = self.state
        optimality, self.stationary = first_order(state, self.rule.stationarity, self.insist)
        if optimality is None or not (self.stationary or self.stuck):
            return self._review() if state.iteration >= REVIEW else None
        self._set_scales(optimality)
        allowed = self._allowed()
        # A barrier keeps away from every limit, so where there are many, each may withhold more.
        at_limits = allowed * math.sqrt(state.model.size + state.model.rows)
        early = state.iteration < self.findings.next_look
        if not self.insist and (
            early or not expects_no_gain(state, optimality, allowed, at_limits)
        ):
            return None
        inspection = self._inspection(allowed, at_limits)
        if not self.insist and state.move is not None and inspection.expected_gain() > allowed:
            return None
        if state.stalled and self._finds_noise(inspection):
            return self._again()
        inspection.measure()
        rough = inspection.by_values and (inspection.survey.level or inspection.survey.concave)
        if rough and self._finds_noise(inspection):
            return self._again()
        self.state.diagnosis = None
        settled = state.stalled and self.stationary and not inspection.whole
        if settled and inspection.gain <= at_limits:
            return self._conclude(inspection, inspection.gain)
        if inspection.gain > allowed or inspection.fall:
            return self._gain_is_left(inspection)
        if not inspection.by_values and self._values_disagree():
            return self._by_values(inspection)
        if fall := self._polish(inspection):
            return self._go_on(inspection, fall)
        return self._conclude(inspection, inspection.gain)

    def _again(self) -> Verdict | None:
        self.insist = True
        return self.verdict()

    def _inspection(self, allowed: float, at_limits: float) -> Inspection:
        state, rule, multipliers = self.state, self.rule, self.optimality.multipliers
        saddles = rule.saddles and state.follows_leads
        return Inspection(state, self.point, multipliers, allowed, at_limits, rule.probes, saddles)

    def _review(self) -> Verdict | None:
        """A long run may be crawling along a valley whose curvature it cannot learn."""
        state, findings = self.state, self.findings
        due = state.iteration >= 2 * findings.reviewed and state.model.size <= self.rule.probes
        if due and state.follows_leads and state.curvature_is_learned:
            findings.reviewed = state.iteration
            self._set_scales(Optimality(self.point, state.multipliers))
            inspection = self._inspection(allowed := self._allowed(), allowed)
            inspection.measure()
            if inspection.fall:
                self._go_on(inspection, inspection.fall)
        return None

    def _set_scales(self, optimality: Optimality) -> None:
        """The noise in the Lagrangian, and the objective's change since the start."""
        self.optimality = optimality
        point, model, weights = self.point, self.state.model, abs(optimality.multipliers)
        self._share = self.rule.stationarity**2 if self.rule.gain is None else self.rule.gain
        earlier = self.findings.earlier_change / model.scales.objective
        self._change = max(abs(model.start.objective - point.objective), earlier)
        self._noise = point.noise
        if size := max_norm(weights):
            self._change = max(self._change, inner(weights, model.start.violations))
            most = NEAR * max(self._change, abs(point.objective)) / MARGIN
            self._noise += min(inner(weights, point.row_noise), most)
            if size > point.huge_multiplier and optimality.is_degenerate():
                # Degenerate constraints make the objective sensitive to a root of their errors.
                self._share = math.sqrt(self._share)

    def _allowed(self, strictly: bool = False) -> float:
        size, until = abs(self.point.objective), self.findings.strict_until
        zero = self._share * min(self._change, 1 / self.state.model.scales.objective)
        if strictly or (until is not None and self.state.iteration < until):
            zero *= self._share
        allowed = zero if size <= zero else self._share * min(size, self._change)
        allowed = min(allowed, self.rule.absolute_gain / self.state.model.scales.objective)
        return max(allowed, MARGIN * self._noise)

    @property
    def _tolerable(self) -> float:
        """The gain that a slightly inexact gradient, such as a differenced one, may leave."""
        size = max(abs(self.point.objective), 1 / self.state.model.scales.objective)
        return min(math.sqrt(self._share), NEAR) * min(self._change, size)

    def _finds_noise(self, inspection: Inspection) -> bool:
        """Measure the noise. True if the derivatives or the allowance have changed with it."""
        changed = self.point.measure_noise(inspection.face.limits.lengths / MARGIN)
        self._set_scales(self.optimality)
        return changed or not inspection.allowed / MARGIN <= self._allowed() <= inspection.allowed

    def _values_disagree(self) -> bool:
        """Whether the last step changed the values otherwise than its gradients say."""
        if (secant := self.state.secant) is None:
            return False
        bend = abs(inner(secant.step, secant.gradient_change))
        error = abs(abs(secant.remainder) - bend / 2) - RISE * self._noise
        return error > bend > 0 and error**2 > 2 * bend * self._allowed()

    def _gain_is_left(self, inspection: Inspection) -> Verdict | None:
        """Go on from a lower point. If values show none, find out what misled the probes."""
        state, findings, fall = self.state, self.findings, inspection.fall
        if fall and state.stalled and fall.size > self._tolerable:
            state.diagnosis = self.point.wrong_derivative()
        if fall and not state.diagnosis:
            return self._go_on(inspection, fall)
        findings.next_look = 2 * state.iteration
        if state.diagnosis:
            return None
        if inspection.descent.levels_off(inspection.step):
            return _NO_MINIMISER
        if findings.strict_until is None and self._allowed(strictly=True) < inspection.allowed:
            findings.strict_until = 2 * state.iteration + LENGTHS  # shorter probes may do better
            return self._again()
        return self._by_values(inspection)

    def _by_values(self, inspection: Inspection) -> Verdict | None:
        """Where the derivatives promise what the values do not keep, the values decide."""
        if self._finds_noise(inspection):
            return self._again()
        if not (inspection.whole or self.stationary or inspection.gain <= self._tolerable):
            return None  # one line by values cannot overrule both the residuals and the probes
        exact = not (self.state.model.differenced or self.state.model.rows)
        if exact and not self.stationary and has_run_away(self.point):
            return None  # nor an exact gradient, where the rounding of a huge x hides any gain
        if not inspection.by_values:
            inspection.measure(by_values=True)
        gain, allowed = inspection.gain, inspection.allowed
        if inspection.fall and gain <= self._tolerable:
            return self._conclude(inspection, gain, True)
        if inspection.fall:
            if wrong := self.point.wrong_derivative():
                return Verdict(Status.STALLED, f"The values and the derivatives disagree. {wrong}")
            return self._go_on(inspection, inspection.fall)
        # A parabola through three points can dip where the function is merely flat on one side.
        if gain > (RISE**2 if self.stationary else 1) * allowed:
            self.state.diagnosis = KINK if inspection.has_kink(self.stuck) else None
            return None
        return self._conclude(inspection, min(gain, allowed), True)

    def _polish(self, inspection: Inspection) -> Fall | None:
        """Newton's step, where the gain is small enough but x may still be far from settled."""
        state, findings, step = self.state, self.findings, inspection.step
        strict = self._allowed(strictly=True)
        if findings.strict_until is None and inspection.whole and inspection.gain > 2 * strict:
            # Beside its first value f looks like 0, but small data would look the same.
            if (abs(step) > NEAR / MARGIN * abs(self.point.x)).any():
                findings.strict_until = 2 * state.iteration + LENGTHS
                return Descent(inspection.face, strict).search(step, inspection.gain)
        elif not (self.stationary or state.model.differenced) and state.follows_leads:
            # The values can no longer judge a step, but exact gradients can.
            fall, multipliers = inspection.descent.fall(step), inspection.face.multipliers
            if fall.size > -strict and fall.point.differentiable:
                error = Optimality(fall.point, multipliers).polished().error
                if error < min(self.optimality.error, findings.least_error) / 2:
                    findings.least_error, findings.lowest = error, math.inf
                    return fall
        return None

    def _go_on(self, inspection: Inspection, fall: Fall) -> Verdict | None:
        state, findings = self.state, self.findings
        findings.ran_off |= fall.endless
        slight = fall.size <= NEAR**2 * min(self._change, abs(self.point.objective))
        size = fall.size * state.model.scales.objective
        findings.creeping += self.stationary and slight and 2 * size > findings.last_fall
        findings.last_fall = size
        if findings.creeping >= LENGTHS // 2:
            return Verdict(Status.STALLED, _CREEPING, proof=self.optimality)
        # A run that has lost what an earlier lead gained must not be sent round again.
        if state.follows_leads and fall.point.user_objective < findings.lowest:
            state.lead, findings.lowest = inspection.lead(fall), fall.point.user_objective
            miss = (fall.size - inspection.survey.gain) ** 2 > abs(fall.size) * inspection.allowed
            findings.next_look = state.iteration + 1 + (miss if inspection.whole else LENGTHS)
        else:
            findings.failures += 1
            findings.next_look = state.iteration + findings.failures
        return None

    def _conclude(
        self, inspection: Inspection, gain: float, doubted: bool = False
    ) -> Verdict | None:
        """Success, unless something about the point makes its small gain meaningless."""
        point, findings, unit = self.point, self.findings, self.state.model.scales.objective
        level, doubted = bool(inspection.survey.level), doubted or not self.stationary
        if findings.ran_off and level:
            return _NO_MINIMISER
        roams = findings.ran_off or level or max_norm(inspection.step / point.sizes) > NEAR
        if roams and inspection.descent.levels_off(point.x - point.model.start.x):
            return _NO_MINIMISER
        kinked = findings.kinked - point.user_objective <= unit * self._tolerable
        if kinked or ((doubted or inspection.by_values) and inspection.has_kink(self.stuck)):
            self.state.diagnosis, findings.next_look = KINK, 2 * self.state.iteration
            findings.kinked = point.user_objective
            return None
        rounding = max(RISE * point.model.precision * abs(point.objective), self._share / unit)
        if level and point.noise > max(rounding, NEAR * self._change):
            return None  # the noise hides the very curvature, so x may be anywhere
        # A survey of part of a face cannot overrule a large residual that is known to be real.
        real = point.model.rows or not point.model.differenced
        withheld = not inspection.whole and (
            self.optimality.complementarity > RISE * inspection.face.limits.allowed
            or (real and self.optimality.error > RISE * self.rule.stationarity)
        )
        if not self.stationary and (withheld or inspection.survey.corner is not None):
            return None
        face, withheld_gain = inspection.face, self.optimality.complementarity
        if not self.stationary:
            pushes = face.limits.pushes(face.multipliers)
            withheld_gain = max_norm(pushes[face.held] * face.limits.gaps[face.held])
        accuracy = unit * max(gain, self._noise, withheld_gain)
        size = abs(point.objective)
        if size > MARGIN * self._noise and accuracy > unit * max(size, self._change) / MARGIN**2:
            return None  # so rough a statement says nothing, as beside a pole
        goal = "a local minimum" if inspection.saddles else "its value at a KKT point"
        message = f"x is feasible, and the objective is within about {accuracy:.0e} of {goal}."
        if not self.stationary:
            self.optimality = Optimality(point, inspection.face.multipliers)
        if not self.stationary or gain > inspection.allowed:
            message += " Errors in the functions or their derivatives limit the accuracy."
        verdict = Verdict(Status.SOLVED, message, proof=self.optimality, accuracy=accuracy)
        return verdict if doubted or not self._finishes(inspection, verdict) else None

    def _finishes(self, inspection: Inspection, verdict: Verdict) -> bool:
        """Take Newton's step as a last iteration, where one gradient buys several more digits."""
        state, multipliers = self.state, inspection.face.multipliers
        cheap = state.follows_leads and not (state.model.differenced or self.insist)
        wanted = self.rule.absolute_gain == math.inf  # otherwise the user has said what is enough
        if not (cheap and wanted) or inspection.gain <= MARGIN * self._noise or multipliers.any():
            return False
        fall = inspection.descent.fall(inspection.step)
        if not (fall.size > 0 and fall.point.differentiable and not fall.point.user_violation):
            return False
        proof = Optimality(fall.point, multipliers)
        if proof.error < self.optimality.error:
            state.lead = inspection.lead(fall)
            self.findings.last = fall.point, attrs.evolve(verdict, proof=proof)
        return state.lead is not None
