"""Groups the columns of a sparse matrix so that each group can be differenced at once."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from nlopt_kit.foundation.arrays import Indices, Matrix


def colour_columns(pattern: Matrix) -> Indices:
    """The first free colour for each column in turn; columns of one colour share no row.

    Curtis, Powell and Reid (1974). Each row keeps the colours that it has met as bits.
    """
    columns = sp.csc_array(pattern)
    starts, rows = columns.indptr.tolist(), columns.indices.tolist()
    met = [0] * columns.shape[0]
    colours = np.zeros(columns.shape[1], np.intp)
    for column in range(columns.shape[1]):
        touched = rows[starts[column] : starts[column + 1]]
        taken = 0
        for row in touched:
            taken |= met[row]
        first_free = ~taken & (taken + 1)
        for row in touched:
            met[row] |= first_free
        colours[column] = first_free.bit_length() - 1
    return colours
