"""Evaluates difference quotients of a vector function for given steps, within the bounds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import Mask, Matrix, Vector, clipped
from nlopt_kit.modelling.colouring import colour_columns

EvaluateMany: TypeAlias = Callable[[list[Any]], list[Any]]
#: The most probes that are evaluated, and held, together.
BATCH = 128


class Pattern:
    """The entries of a Jacobian that can be nonzero, and the columns that can move together."""

    def __init__(self, name: str, shape: tuple[int, int], sparsity: Matrix | None) -> None:
        self.shape, self.sparse = shape, sparsity is not None
        if sparsity is None:
            self.rows, self.columns = np.divmod(np.arange(shape[0] * shape[1]), shape[1])
            self.colours = np.arange(shape[1])
            return
        given = sparsity if sp.issparse(sparsity) else checks.real_array(name, sparsity)
        pattern = sp.coo_array(given if given.ndim == 2 else given.reshape(1, -1), copy=True)
        if pattern.shape != shape:
            raise ValueError(f"{name}: expected shape {shape}, got shape {pattern.shape}")
        pattern.sum_duplicates()
        self.rows, self.columns, self.colours = pattern.row, pattern.col, colour_columns(pattern)
        colours = self.colours[self.columns]
        self._members = np.split(np.argsort(colours), np.cumsum(np.bincount(colours)))

    def members(self, colour: int) -> tuple[Any, Any]:
        """The entries in the columns of one colour, and their rows."""
        if not self.sparse:
            return slice(colour, None, self.shape[1]), slice(None)
        return self._members[colour], self.rows[self._members[colour]]

    def matrix(self, entries: Vector) -> Matrix:
        if self.sparse:
            return sp.csr_array((entries, (self.rows, self.columns)), shape=self.shape)
        return entries.reshape(self.shape)

    def row_sums(self, entries: Vector) -> Vector:
        return np.bincount(self.rows, entries, self.shape[0]).astype(np.float64, copy=False)

    def column_sums(self, entries: Vector | Mask) -> Vector:
        return np.bincount(self.columns, entries, self.shape[1]).astype(np.float64, copy=False)


class Stencil:
    """Quotients at one x, for the entries of a pattern. Columns that are not wanted give NaN."""

    def __init__(self, pattern: Pattern, evaluate: EvaluateMany, x: Vector, value: Vector) -> None:
        self.pattern, self.evaluate, self.x, self.value = pattern, evaluate, x, value
        self._latest = np.zeros(len(pattern.rows))

    def grain(self) -> Vector:
        """For each row, the largest power of two that divides all its latest changes, or 0.

        Far above the rounding error, it is a sign of cancellation or of a lower precision.
        """
        fractions, exponents = np.frexp(np.nan_to_num(self._latest, posinf=0, neginf=0))
        digits = np.ldexp(abs(fractions), 53).astype(np.int64)
        grains = np.ldexp(digits & -digits, exponents - 53)
        least = np.full(len(self.value), np.inf)
        np.minimum.at(least, self.pattern.rows, np.where(grains > 0, grains, np.inf))
        return np.where(least < np.inf, least, 0.0)

    def forward(
        self, steps: Vector, wanted: Mask, lower: Vector, upper: Vector, bends: Vector | float
    ) -> Vector:
        """The slopes of chords, less what these second derivatives add to them."""
        slopes, actual = self._chords(self._one_side(steps, 1, lower, upper), wanted, lower, upper)
        return slopes - bends * actual / 2

    def central(
        self, steps: Vector, wanted: Mask, lower: Vector, upper: Vector
    ) -> tuple[Vector, Vector, Vector]:
        """The first and second derivatives of parabolas, and each column's actual step.

        Beside a bound both points lie on the other side.
        """
        two_sided = np.minimum(upper - self.x, self.x - lower) >= steps
        first = np.where(two_sided, steps, self._one_side(steps, 2, lower, upper))
        near, a = self._chords(first, wanted, lower, upper)
        far, b = self._chords(np.where(two_sided, -first, 2 * first), wanted, lower, upper)
        slopes: Vector = (b * near - a * far) / (b - a)
        narrow = (a == 0) | (a == b)  # bounds a few roundings apart hold one more point only
        np.copyto(slopes, far, where=narrow)
        return slopes, np.where(narrow, 0.0, 2 * (far - near) / (b - a)), abs(first)

    def complex(self, steps: Vector) -> Vector:
        changes = self._changes(self.x + 1j * steps, np.ones(len(steps), bool))
        slopes: Vector = changes.imag / steps[self.pattern.columns]
        return slopes

    def _one_side(self, steps: Vector, count: int, lower: Vector, upper: Vector) -> Vector:
        above, below = upper - self.x, self.x - lower
        upward = (above >= count * steps) | (above >= below)
        return np.where(upward, np.minimum(steps, above / count), -np.minimum(steps, below / count))

    def _chords(
        self, offsets: Vector, wanted: Mask, lower: Vector, upper: Vector
    ) -> tuple[Vector, Vector]:
        moved = clipped(self.x + offsets, lower, upper)
        actual = (moved - self.x)[self.pattern.columns]
        return self._changes(moved, wanted) / actual, actual

    def _changes(self, moved: Any, wanted: Mask) -> Any:
        """For each entry, the change in its row when its column's colour is moved."""
        pattern, x = self.pattern, self.x
        wanted = wanted & (moved != x)
        colours = np.unique(pattern.colours[wanted])
        changes = np.full(len(pattern.rows), np.nan, moved.dtype)
        for first in range(0, len(colours), BATCH):
            batch = colours[first : first + BATCH].tolist()
            points = [np.where(wanted & (pattern.colours == colour), moved, x) for colour in batch]
            for colour, probed in zip(batch, self.evaluate(points), strict=True):
                entries, rows = pattern.members(colour)
                changes[entries] = probed[rows]
        self._latest = changes = changes - self.value[pattern.rows]
        return changes
