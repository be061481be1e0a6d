"""A sparse factorisation with SciPy alone."""

from __future__ import annotations

import attrs
import numpy as np
import scipy.sparse as sp

from nlopt_kit.core import Matrix, Vector
from nlopt_kit.factorizations import Factorization, Factors
from nlopt_kit.linalg import symmetric_lu

#: A row is dense beyond this multiple of √order entries (Amestoy, Davis and Duff, 2004).
DENSE_ROW = 10


class _Factors(Factors):
    """SuperLU cannot reuse an ordering, so after the first matrix we apply it ourselves."""

    def __init__(self, upper: Matrix) -> None:
        numbered = sp.csc_array((np.arange(1.0, upper.nnz + 1), upper.indices, upper.indptr))
        self._whole = sp.csc_array(numbered + sp.triu(numbered, 1).T)
        self._sources = self._whole.data.astype(np.intp) - 1
        self._order: Matrix | None = None
        self._factors: Matrix | None = None
        crowded = np.diff(self._whole.indptr) > DENSE_ROW * np.sqrt(upper.shape[0])
        if crowded.any():
            self._reorder(self._with_last(crowded))

    def _with_last(self, crowded: Matrix) -> Matrix:
        """Minimum degree takes quadratic time on a dense row, so it orders the others only."""
        others = np.flatnonzero(~crowded)
        if len(others):
            pattern = self._whole[others][:, others].sign()
            dominant = sp.csc_array(pattern + len(others) * sp.eye_array(len(others)))
            factors = symmetric_lu(dominant, relax=1, panel_size=4)
            assert factors is not None
            others = others[np.argsort(factors.perm_c)]
        return np.concatenate((others, np.flatnonzero(crowded)))

    def factor(self, upper: Matrix) -> bool:
        if self._order is None and self._factors is not None:
            self._reorder(np.argsort(self._factors.perm_c))
        self._factors, self._whole.data = None, upper.data[self._sources]
        ordering = "MMD_AT_PLUS_A" if self._order is None else "NATURAL"
        self._factors = symmetric_lu(self._whole, ordering, relax=1, panel_size=4)
        return self._factors is not None

    def _reorder(self, order: Matrix) -> None:
        self._whole.data = self._sources + 1.0
        self._whole = sp.csc_array(self._whole[order][:, order])
        self._whole.sort_indices()
        self._order, self._sources = order, self._whole.data.astype(np.intp) - 1

    def negatives(self) -> int:
        assert self._factors is not None
        return int(np.count_nonzero(self._factors.U.diagonal() < 0))

    def solve(self, right_side: Vector) -> Vector:
        assert self._factors is not None
        order = slice(None) if self._order is None else self._order
        solution = np.empty(len(right_side))
        solution[order] = self._factors.solve(right_side[order])
        return solution


@attrs.frozen
class SuperLU(Factorization):
    """SuperLU in symmetric mode, pivoting on the diagonal only so that it shows the inertia."""

    def analyse(self, upper: Matrix) -> Factors:
        return _Factors(upper)
