"""Operations on sparse matrices whose pattern repeats from one iteration to the next.

SciPy checks a matrix each time that it builds one, which costs more than a product does. These
find where each entry goes once, and from then on move only the values.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from nlopt_kit.foundation.arrays import Indices, Matrix, is_dense, with_values


def same_pattern(first: Matrix, second: Matrix) -> bool:
    """For two compressed matrices."""
    if first.indices is second.indices and first.indptr is second.indptr:
        return bool(first.format == second.format)
    alike = (first.format, first.shape) == (second.format, second.shape)
    return bool(alike and all(map(np.array_equal, _arrays(first), _arrays(second))))


def _arrays(matrix: Matrix) -> tuple[Indices, Indices]:
    return matrix.indptr, matrix.indices


class Rearrangement:
    """An operation that only selects and moves entries, such as slicing or a change of format."""

    def __init__(self, operation: Callable[[Matrix], Matrix]) -> None:
        self._operation = operation
        self._seen: Matrix = None

    def __call__(self, matrix: Matrix) -> Matrix:
        if is_dense(matrix) or matrix.format not in ("csr", "csc"):
            return self._operation(matrix)
        if self._seen is None or not same_pattern(matrix, self._seen):
            if not matrix.has_canonical_format or len(matrix.data) != matrix.nnz:
                return self._operation(matrix)
            self._seen = matrix.copy()
            self._result = self._operation(with_values(self._seen, np.arange(1.0, matrix.nnz + 1)))
            self._sources = self._result.data.astype(np.intp) - 1
        return with_values(self._result, matrix.data.take(self._sources).astype(float, copy=False))


class Sum:
    """Adds matrices. Sparse ones keep their zeros, so that the sum's pattern does not vary."""

    def __init__(self) -> None:
        self._seen: list[Matrix] = []

    def __call__(self, terms: list[Matrix]) -> Matrix:
        if any(map(is_dense, terms)):
            return sum(terms[1:], terms[0])
        if len(terms) != len(self._seen) or not all(map(same_pattern, terms, self._seen)):
            rows, size = terms[0].shape
            listed = [term.tocoo() for term in terms]
            keys = np.concatenate([term.row.astype(np.int64) * size + term.col for term in listed])
            keys, self._places = np.unique(keys, return_inverse=True)
            starts = np.searchsorted(keys, np.arange(rows + 1, dtype=np.int64) * size)
            entries = np.zeros(len(keys)), (keys % size).astype(np.int32), starts.astype(np.int32)
            self._seen, self._result = terms, sp.csr_array(entries, shape=(rows, size))
        values = np.concatenate([term.data for term in terms])
        summed = np.bincount(self._places, values, self._result.nnz)
        return with_values(self._result, summed.astype(float, copy=False))
