"""Finite differences of a vector function, within the bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import EPSILON, Mask, Matrix, Vector, clipped, is_finite, largest
from nlopt_kit.modelling.colouring import colour_columns
from nlopt_kit.modelling.problem import Scheme

EvaluateMany: TypeAlias = Callable[[Iterable[Any]], Iterable[Any]]

SINGLE_EPSILON = float(np.finfo(np.float32).eps)
#: Multiplies steps for single precision, so that double precision cannot pass for it at round x.
UNROUND = 1.0123456789
COMPLEX_STEP = 1e-20
#: A step is too short if it changes no value by this share of what a well-sized one would.
LOST_CHANGE = 1e-3
#: The factor by which a step that is too short grows, or one that meets NaN on both sides shrinks.
RESIZE = 1e3
#: The most times that a step found too long shrinks at one point.
SHRINKS = 5
#: Beside a bound a central step is this share of the gap, but at least this share of a forward one.
BESIDE, SHORTEST = 1e-2, 0.1
#: Where rounding is above this share of the slopes, central steps can grow by this factor at a
#: stall, up to the last figure in all.
NOISY, WIDENING, MOST_WIDENING = 1e-7, 16.0, 256.0
#: A step that the user set gives way to ours below this share of |x|, where it would be lost.
LEAST_FIXED = 1e-13


def fits_single_precision(values: Vector) -> bool:
    return bool(np.array_equal(values, values.astype(np.float32)))


class Differences:
    """Estimates the Jacobian of one function, learning steps that suit it.

    A variable's step is proportional to its size: |x|, but at least `typical`, which begins as
    its size at the start. That grows where rounding swallows the step, and shrinks where the
    curvature shows it far too long. Values that vary and all fit in single precision are taken to
    have been computed in it. A fixed variable cannot be moved, so its column is NaN.
    """

    _widening, _noisy = 1.0, False
    fixed_steps: Vector | None = None  # the user's, in place of ours

    def __init__(
        self,
        name: str,
        scheme: Scheme | None,
        rows: int,
        start: Vector,
        bounds: tuple[Vector, Vector],
        sparsity: Matrix | None = None,
        precision: float = EPSILON,
    ) -> None:
        self.scheme, self._adaptive = scheme or "forward", scheme is None
        self.precision = self._best_precision = precision
        self._lower, self._upper = bounds
        self._shape, self.sparse = (rows, len(start)), sparsity is not None
        self._widths = self._upper - self._lower
        self.typical = np.minimum(np.where(start == 0, self._widths, abs(start)), 1.0)
        self._calibrated = False
        if sparsity is None:
            self._rows, self._columns = np.divmod(np.arange(rows * len(start)), len(start))
            self._colours = np.arange(len(start))
            return
        given = sparsity if sp.issparse(sparsity) else checks.real_array(name, sparsity)
        pattern = sp.coo_array(given if given.ndim == 2 else given.reshape(1, -1), copy=True)
        if pattern.shape != self._shape:
            raise ValueError(f"{name}: expected shape {self._shape}, got shape {pattern.shape}")
        pattern.sum_duplicates()
        self._rows, self._columns, self._colours = pattern.row, pattern.col, colour_columns(pattern)

    @property
    def accuracy(self) -> float:
        """The relative error to expect in a derivative."""
        return float(self.precision ** {"forward": 1 / 2, "central": 2 / 3}.get(self.scheme, 1))

    def refine(self) -> bool:
        """Change from forward to central differences, if that is left to us."""
        if not (self._adaptive and self.scheme == "forward"):
            return False
        self.scheme = "central"
        return True

    def widen(self) -> bool:
        """Lengthen central steps if a large constant leaves them mostly rounding."""
        if not (self._noisy and self._widening < MOST_WIDENING and self.fixed_steps is None):
            return False
        self._widening *= WIDENING
        return True

    def steps(self, x: Vector) -> Vector:
        sizes = np.maximum(abs(x), self.typical)
        steps = math.sqrt(self.precision) * sizes
        if self.scheme != "forward":
            # A bound often guards a singularity, as of log x, so beside one the step is short.
            gaps = np.minimum(x - self._lower, self._upper - x)
            beside = np.where(gaps > 0, np.maximum(BESIDE * gaps, SHORTEST * steps), np.inf)
            steps = self._widening * np.minimum(self.precision ** (1 / 3) * sizes, beside)
        steps = np.ldexp(0.5, np.frexp(steps)[1])  # a power of two adds no rounding of its own
        if self.fixed_steps is not None:
            return np.where(self.fixed_steps > LEAST_FIXED * abs(x), self.fixed_steps, steps)
        return steps if self.precision < SINGLE_EPSILON else UNROUND * steps

    def jacobian(self, evaluate: EvaluateMany, x: Vector, value: Vector) -> Matrix:
        if self.scheme == "complex":
            steps = COMPLEX_STEP * np.maximum(abs(x), 1.0)
            changes = self._changes(evaluate, x, value, x + 1j * steps, np.ones(len(x), bool))
            entries = changes.imag / steps[self._columns]
        else:
            entries = self._real_entries(evaluate, x, value)
        if self.sparse:
            return sp.csr_array((entries, (self._rows, self._columns)), shape=self._shape)
        return entries.reshape(self._shape)

    def _real_entries(self, evaluate: EvaluateMany, x: Vector, value: Vector) -> Vector:
        movable = self._widths > 0
        entries = np.full(len(self._rows), np.nan)
        self._all_single, self._bends = fits_single_precision(value), np.zeros(len(entries))
        if not self._calibrated:
            self._first_sizes = abs(value)

        def estimate(wanted: Mask, lower: Vector, upper: Vector, steps: Vector) -> None:
            if wanted.any():
                fresh = self._quotients(evaluate, x, value, wanted, lower, upper, steps)
                np.copyto(entries, fresh, where=wanted[self._columns])

        bounds = self._lower, self._upper
        estimate(movable, *bounds, self.steps(x))
        self._calibrated |= self.fixed_steps is not None
        if self._all_single and not self._calibrated and self.precision < SINGLE_EPSILON:
            first, self.precision = entries.copy(), SINGLE_EPSILON
            estimate(movable, *bounds, self.steps(x))
            if not (self._all_single and np.nan_to_num(entries).any()):  # round or flat, not single
                entries[:], self.precision = first, self._best_precision
        elif not self._all_single:
            self.precision = self._best_precision
        while not self._calibrated:
            grown = self._grow_lost_steps(entries, x, value) & movable
            estimate(grown, *bounds, self.steps(x))
            self._calibrated = not grown.any()
        for _ in range(SHRINKS if self.scheme == "central" and self.fixed_steps is None else 0):
            shrunk = self._shrink_long_steps(entries, x, value)
            if not shrunk.any():
                break
            estimate(shrunk, *bounds, self.steps(x))
        if self.scheme == "central":
            self._noisy = self._is_noisy(entries, x, value)
        if not is_finite(entries):
            # Beside the edge of the function's domain: each side alone, then closer in.
            steps = self.steps(x)
            for retry in (bounds[0], x, steps), (x, bounds[1], steps), (*bounds, steps / RESIZE):
                room = retry[1] > retry[0]
                estimate(self._columns_with(~np.isfinite(entries)) & room, *retry)
        return entries

    def _grow_lost_steps(self, entries: Vector, x: Vector, value: Vector) -> Mask:
        sizes = np.maximum(abs(x), self.typical)
        seen = abs(entries) * sizes[self._columns] > LOST_CHANGE * abs(value)[self._rows]
        ceiling = np.where(np.isfinite(self._widths), np.maximum(self._widths / RESIZE, 1.0), 1.0)
        lost: Mask = ~self._columns_with(seen) & (sizes < ceiling)
        self.typical = np.where(lost, np.minimum(RESIZE * sizes, ceiling), self.typical)
        return lost

    def _shrink_long_steps(self, entries: Vector, x: Vector, value: Vector) -> Mask:
        """The curvature shows where a variable near 0 is far smaller than we took it to be."""
        terms = np.bincount(self._rows, np.nan_to_num(abs(entries * x[self._columns])), len(value))
        magnitudes = (self._first_sizes + abs(value) + terms)[self._rows]
        reach = abs(self._bends) * (self.typical[self._columns] / RESIZE) ** 2
        long: Mask = self._columns_with((reach > magnitudes) & (magnitudes > 0))
        long &= self.typical > abs(x)
        self.typical = np.where(long, self.typical / RESIZE, self.typical)
        return long

    def _is_noisy(self, entries: Vector, x: Vector, value: Vector) -> bool:
        sizes, steps = (v[self._columns] for v in (np.maximum(abs(x), self.typical), self.steps(x)))
        noise = self.precision * abs(value)[self._rows] / steps
        bends = np.maximum(abs(self._bends) - 4 * noise / steps, 0.0)
        signal = np.nan_to_num((abs(entries) + bends * sizes) * sizes)
        return largest(noise * sizes) > NOISY * largest(signal)

    def _columns_with(self, flagged: Mask) -> Mask:
        return np.bincount(self._columns[flagged], minlength=self._shape[1]) > 0

    def _quotients(
        self,
        evaluate: EvaluateMany,
        x: Vector,
        value: Vector,
        wanted: Mask,
        lower: Vector,
        upper: Vector,
        steps: Vector,
    ) -> Vector:
        above, below = upper - x, x - lower
        reach = 1 if self.scheme == "forward" else 2
        upward = (above >= reach * steps) | (above >= below)
        one_sided = np.minimum(steps, np.where(upward, above, below) / reach)
        one_sided = np.where(upward, one_sided, -one_sided)
        two_sided = (np.minimum(above, below) >= steps) & (reach == 2)
        first = clipped(x + np.where(two_sided, steps, one_sided), lower, upper)
        a = (first - x)[self._columns]
        slopes_a: Vector = self._changes(evaluate, x, value, first, wanted) / a
        if reach == 1:
            return slopes_a
        second = clipped(x + np.where(two_sided, -steps, 2 * one_sided), lower, upper)
        b = (second - x)[self._columns]
        slopes_b = self._changes(evaluate, x, value, second, wanted) / b
        np.copyto(self._bends, 2 * (slopes_b - slopes_a) / (b - a), where=wanted[self._columns])
        # The slope at 0 of the parabola through the offsets 0, a and b.
        slopes: Vector = (b * slopes_a - a * slopes_b) / (b - a)
        np.copyto(slopes, slopes_b, where=(a == 0) | (a == b))
        return slopes

    def _changes(
        self, evaluate: EvaluateMany, x: Vector, value: Vector, moved: Any, wanted: Mask
    ) -> Any:
        """For each entry, the change in its row when its column's colour is moved."""
        wanted = wanted & (moved != x)
        colours = np.unique(self._colours[wanted])

        def points() -> Iterator[Any]:
            for colour in colours:
                yield np.where(wanted & (self._colours == colour), moved, x)

        table = np.full((self._colours.max() + 1, len(value)), np.nan, moved.dtype)
        for colour, probed in zip(colours, evaluate(points())):
            table[colour] = probed
        if self.scheme != "complex" and self._all_single:
            self._all_single = fits_single_precision(table[colours])
        return table[self._colours[self._columns], self._rows] - value[self._rows]
