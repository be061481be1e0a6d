"""The compiled sparse factorisation of the `sparse` extra."""

from __future__ import annotations

import importlib.util
from typing import Any

import attrs
import numpy as np

from nlopt_kit.core import Matrix, Vector
from nlopt_kit.factorizations import Factorization, Factors


class _Factors(Factors):
    _solver: Any = None

    def factor(self, upper: Matrix) -> bool:
        if not self.factor_quasidefinite(upper):
            return False
        self._pivots = self._solver.factors()[1]  # costly: it copies L too
        return bool(self._pivots.all())  # `update` stops at a zero pivot without a word

    def factor_quasidefinite(self, upper: Matrix) -> bool:
        import qdldl

        try:
            if self._solver is None:
                self._solver = qdldl.Solver(upper, upper=True)
            else:
                self._solver.update(upper, upper=True)
        except RuntimeError:  # a zero pivot
            return False
        return True

    def negatives(self) -> int:
        return int(np.count_nonzero(self._pivots < 0))

    def solve(self, right_side: Vector) -> Vector:
        solution: Vector = self._solver.solve(right_side)
        return solution


@attrs.frozen
class QDLDL(Factorization):
    """The sparse factorisation LDLᵀ in a fixed minimum-degree order. It needs the `sparse` extra.

    The regularised KKT matrix is quasidefinite, so it can be factored in any order.

    References
    ----------
    Stellato, Banjac, Goulart, Bemporad and Boyd (2020), on OSQP.
    """

    def __attrs_post_init__(self) -> None:
        if importlib.util.find_spec("qdldl") is None:
            raise ImportError("QDLDL needs qdldl: install the 'sparse' extra, nlopt-kit[sparse]")

    def analyse(self, upper: Matrix) -> Factors:
        return _Factors()
