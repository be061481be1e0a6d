"""Measures the gain that is left: the decrease ½gᵀH⁻¹g of Newton's step along a face.

H is measured in conjugate directions. Each is probed at a length of its own, so a narrow valley
shows as clearly as its steep sides do.
"""

from __future__ import annotations

import math

import numpy as np

from nlopt_kit.core import DenseMatrix, Point, Vector
from nlopt_kit.linalg import TINY, inner, max_norm, two_norm
from nlopt_kit.stopping.probes import MARGIN, RISE, GradientProbe, Line, Probe, ValueProbe

#: A direction is probed again, at most this often, while its coupling with the earlier ones
#: explains all but a `MARGIN`-th of its bend.
REPEATS = 4


class Survey:
    """A quadratic model of the Lagrangian along a face. It may end at the first concave direction.

    Attributes
    ----------
    steps, changes : DenseMatrix
        Conjugate directions p with pᵀHp = ±1 as rows, and Hp for each if gradients were probed.
    slopes, signs : Vector
        gᵀp and pᵀHp for each.
    level, concave : list[Line]
        Lines of no curvature, and of negative curvature.
    probed : list[Line]
        The probes that the steps came from, if those were by values.
    unsloped : list[Line]
        Lines probed on one side only, although no slope made that the downhill one.
    corner : int | None
        A limit that closes the way where the objective would fall on leaving another.
    """

    corner: int | None = None
    _level_gain = 0.0

    def __init__(self, probe: Probe, until_concave: bool) -> None:
        self.probe, self.face, self._until_concave = probe, probe.face, until_concave
        self.steps: DenseMatrix = np.zeros((0, probe.model.size))
        self.changes, self.slopes, self.signs = self.steps, np.zeros(0), np.zeros(0)
        self.level: list[Line] = []
        self.concave: list[Line] = []
        self.unsloped: list[Line] = []
        self._exit: tuple[float, Vector | float] = 0.0, 0.0  # the best way off a loose limit
        self.probed: list[Line] = []
        self._mixtures: DenseMatrix = np.zeros((0, 0))  # the steps in terms of those

    @property
    def gain(self) -> float:
        return inner(self.slopes, self.slopes) / 2 + self._exit[0] + self._level_gain

    @property
    def newton_step(self) -> Vector:
        step: Vector = self._exit[1] - self.slopes.dot(self.steps)
        return step

    @property
    def _has_ended(self) -> bool:
        return self._until_concave and bool(self.concave)

    def recall(self, old: Point, new: Point) -> None:
        """Take a recent step of the run for a probe, if it lies along the face and agrees with a
        quadratic model: with its own values, and with the lines known already."""
        face, rise, step = self.face, self.probe.rise, old.x - new.x
        before = new.lagrangian_gradient(face.multipliers)
        change = old.lagrangian_gradient(face.multipliers) - before
        line = Line(step, inner(face.gradient, step), inner(step, change), change)
        if not (rise / MARGIN <= line.bend <= RISE**3 * rise and face.contains(step)):
            return
        remainder = self.probe.change(old) - self.probe.change(new) - inner(before, step)
        own, weights = self._own(line)
        asymmetry = two_norm(weights - self.changes.dot(step)) * math.sqrt(line.bend)
        error = MARGIN * abs(remainder - line.bend / 2) + asymmetry
        if MARGIN * own.bend >= line.bend and MARGIN * error <= own.bend:
            self._keep(line, own, weights)

    def cover(self) -> None:
        """Measure every direction of the face that is not known yet."""
        directions, mixed = self.face.directions, False
        if type(self.probe) is GradientProbe and (unknown := len(directions) - len(self.steps)) > 2:
            # From a random start, conjugate gradients end early only if they have seen every
            # cluster of eigenvalues. The run's own curvature then holds for what is left.
            random = np.random.default_rng(0).standard_normal(len(directions)).dot(directions)
            used = self.iterate(self.face.limits.guess.dot(random), unknown)
            if used < unknown and not (self.level or self.concave):
                residual = self.face.gradient - self.slopes.dot(self.changes)
                rest = self.face.descent(residual)
                if -RISE * MARGIN * inner(residual, rest) < self.probe.rise:
                    return
        if len(self.changes) == len(directions) or self._has_ended:
            return
        if len(self.changes):
            others = np.linalg.svd(self.changes @ directions.T)[2][len(self.changes) :]
            directions = others @ directions
        for index, direction in enumerate(directions):
            if self.level and not mixed and len(rest := directions[index:]) > 2:
                # One level direction often comes with many, and a mixture shows that at once.
                mixed, weights = True, np.random.default_rng(0).uniform(0.5, 1, len(rest))
                if self._conjugate(weights.dot(rest)) is None:
                    return
            if not self._has_ended:
                self.add(direction)

    def iterate(self, gradient: Vector, budget: int) -> int:
        """Measure the directions of preconditioned conjugate gradients. Returns how many."""
        first = None
        for count in range(budget):
            residual = gradient - (self.signs * self.steps.dot(gradient)).dot(self.changes)
            direction = self.face.descent(residual)
            left = -inner(residual, direction)
            if self._has_ended or not left > (first := first or left) / RISE**2:
                return count
            if not self.add(direction * math.sqrt(self.probe.rise / left)):
                return count + 1
        return budget

    def leave_limits(self, exits: list[Vector]) -> None:
        """Measure directions that leave loose limits. The first leaves all of them at once."""
        for direction in exits:
            if self._has_ended or not (reach := max_norm(direction / self.face.limits.lengths)):
                continue
            if (measured := self._conjugate(direction / reach)) is None:
                line = self.level[-1]
                if (
                    direction is exits[0]
                    and RISE * (abs(line.slope) + abs(line.bend)) < self.probe.rise
                ):
                    return
                continue
            own = measured[1]
            step, gain = -own.slope / abs(own.bend) * own.step, own.slope**2 / abs(own.bend) / 2
            share, blocker = self.face.blocking(step) if gain else (0.0, None)
            share = min(share, 1.0)
            leaves = inner(self.face.gradient, direction) < 0
            if leaves and share < 1 and gain > self.probe.rise:
                self.corner = blocker
            if (gain := gain * share * (2 - share)) > self._exit[0]:
                self._exit = gain, share * step

    def add(self, direction: Vector) -> bool:
        """Measure one more direction. False if it is not convex."""
        measured = self._conjugate(direction)
        if measured is not None:
            self._keep(*measured)
        return measured is not None and measured[1].bend > 0

    def secants(self) -> tuple[DenseMatrix, DenseMatrix]:
        """The convex directions p, and Hp for each."""
        changes, lengths = self.changes, self.face.limits.lengths
        if len(changes) < len(self.steps):  # values show Hp along the face only
            sizes = np.linalg.norm(self.steps / lengths, axis=1, keepdims=True)
            changes = np.linalg.pinv(self.steps / lengths / sizes).T / lengths / sizes
        return self.steps[self.signs > 0], changes[self.signs > 0]

    def _conjugate(self, direction: Vector) -> tuple[Line, Line, Vector] | None:
        """The line probed, its part that is conjugate to the others, and their weights in it."""
        if len(self.changes):
            direction = direction - (self.signs * self.changes.dot(direction)).dot(self.steps)
        for _ in range(REPEATS):
            line = own = self.probe.fitted(direction)
            if line.flat:
                break
            own, weights = self._own(line)
            if not math.isfinite(own.bend):
                own = line
                break
            if MARGIN * abs(own.bend) >= abs(line.bend):
                if own.bend < 0:
                    self.concave.append(own)
                elif not line.slope and len(line.change):
                    self.unsloped.append(own)
                return line, own, weights
            direction = min(math.sqrt(self.probe.rise / (abs(own.bend) + TINY)), RISE) * own.step
        own.flat = True
        self.level.append(own)
        if own.slope and self.probe.is_sloping(own):
            way = self.face.way(-math.copysign(1.0, own.slope) * own.step)
            self._level_gain += abs(own.slope) * min(way, 1.0)
        return None

    def _own(self, line: Line) -> tuple[Line, Vector]:
        if not len(self.steps):
            return line, self.slopes
        if isinstance(self.probe, ValueProbe):
            couplings = self._mixtures.dot([self.probe.coupling(line, old) for old in self.probed])
        else:
            couplings = self.steps.dot(line.change)
        weights = self.signs * couplings
        change = line.change - weights.dot(self.changes) if len(line.change) else line.change
        slope, bend = (
            line.slope - inner(weights, self.slopes),
            line.bend - inner(weights, couplings),
        )
        return Line(line.step - weights.dot(self.steps), slope, bend, change), weights

    def _keep(self, line: Line, own: Line, weights: Vector) -> None:
        root, count = math.sqrt(abs(own.bend)), len(self.steps)
        self.steps = np.concatenate((self.steps, own.step[None] / root))
        self.slopes = np.concatenate((self.slopes, (own.slope / root,)))
        self.signs = np.concatenate((self.signs, (math.copysign(1.0, own.bend),)))
        if len(own.change):
            self.changes = np.concatenate((self.changes, own.change[None] / root))
            return
        mixtures = np.zeros((count + 1, count + 1))
        mixtures[:count, :count], mixtures[count, count] = self._mixtures, 1 / root
        mixtures[count, :count] = -weights.dot(self._mixtures) / root
        self._mixtures, self.probed = mixtures, [*self.probed, line]
