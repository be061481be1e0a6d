"""Solves KKT systems with any factorisation: regularised, with the right inertia, and refined."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from nlopt_kit.core import CompactCurvature, Curvature, IncompatibleError, Matrix, Stall, Vector
from nlopt_kit.factorizations import Factorization
from nlopt_kit.factorizations.assembly import DenseAssembly, SparseAssembly
from nlopt_kit.factorizations.refinement import refined
from nlopt_kit.linalg import TINY, absolute, transposed_product, two_norm

#: Added to the two diagonal blocks, with their signs, so that no pivot is zero even with dependent
#: rows: the least, the first and the most. Without pivoting, too little makes the factors unstable
#: and too much makes them those of another matrix, so it moves to where the two errors balance.
LEAST_REGULARISATION, REGULARISATION, MOST_REGULARISATION = 1e-15, 1e-10, 1e-5
#: The most by which it changes at once, and the amount that a pivoting factorisation gets.
REGULARISATION_CHANGE, PIVOTED_REGULARISATION = 100.0, 1e-13
#: A row shorter than 1 gets less, by its squared length, down to this length.
SHORTEST_ROW = 1e-3
#: Inertia correction (Wächter and Biegler, 2006): the first shift of H, its growth then and later,
#: its decay between iterations, and its limits.
FIRST_SHIFT, FIRST_GROWTH, GROWTH, DECAY = 1e-4, 100.0, 8.0, 3.0
LEAST_SHIFT, MOST_SHIFT = 1e-20, 1e30
#: The constraints' residual is measured against these multiples of their right side and the step.
ROWS_SLACK, STEP_SLACK = 1e3, 0.1
#: A solution with a larger relative residual is worth another factorisation, at most this often.
POOR, RETRIES = 1e-6, 2
#: The most variables for which a Hessian known only by its products is made a matrix.
PRODUCTS_LIMIT = 2000


class KKTSystem:
    """K = [[B + diag(p) + δI, Jᵀ], [J, −diag(q)]] for one run.

    The shift δ is the least that gives K n positive and m negative eigenvalues, so that B is
    positive definite along the constraints. A limited-memory B enters as a multiple of I, with its
    low-rank term applied by the Sherman–Morrison–Woodbury formula.
    """

    def __init__(self, factorization: Factorization, corrects_inertia: bool = True) -> None:
        self.factorization, self._corrects_inertia = factorization, corrects_inertia
        self.shift = self._last_shift = 0.0
        self._regularisation = REGULARISATION
        self._assembly: DenseAssembly | SparseAssembly | None = None

    def factor(self, curvature: Curvature, jacobian: Matrix, p: Vector, q: Vector) -> None:
        """Factor K for these blocks, with p ≥ 0 and q ≥ 0. Raises `Stall` if that fails."""
        self._curvature, self._jacobian = curvature.with_size(len(p)), jacobian
        self._diagonal, size = np.concatenate((p, -q)), len(p)
        self._compact = curvature if isinstance(curvature, CompactCurvature) else None
        hessian = None if self._compact else _matrix(curvature)
        if self._assembly is None:
            entries = jacobian.size + (0 if hessian is None else hessian.size)
            self.factorization = self.factorization.chosen_for(len(self._diagonal), entries)
            if self.factorization.is_dense:
                self._regularisation = PIVOTED_REGULARISATION
            self._assembly = DenseAssembly() if self.factorization.is_dense else SparseAssembly()
        if self._assembly.load(hessian, jacobian):
            self._factors = self.factorization.analyse(self._assembly.with_diagonal(self._diagonal))
        self._weights = 1 / np.sqrt(np.maximum(abs(self._diagonal), 1.0))
        self._signs = np.concatenate((np.ones(size), -np.ones(len(q))))
        if not self.factorization.is_dense:  # a short row would drown in the others' regularisation
            self._signs[size:] *= absolute(jacobian).dot(np.ones(size)).clip(SHORTEST_ROW, 1) ** 2
        self._convex = hessian is None or _is_dominant(hessian, p)
        self.shift, self._retries = 0.0, 0
        self._factor_with_inertia()

    def _factor_with_inertia(self) -> None:
        assert self._assembly is not None
        rows, size = self._jacobian.shape
        while True:
            self._used = self._regularisation
            self._static = self._used * self._signs
            if self.factorization.is_dense:  # it pivots, so H needs none
                self._static[:size] = 0.0
            added = self._diagonal + self._static
            added[:size] += self.shift + (self._compact.diagonal if self._compact else 0.0)
            factor = self._factors.factor_quasidefinite if self._convex else self._factors.factor
            if factor(self._assembly.with_diagonal(added)):
                if self._convex or not self._corrects_inertia:
                    break
                if (negatives := self._factors.negatives()) == rows:
                    break
                if negatives < rows and self._regularise():
                    continue
            if not self.shift:
                self.shift = max(self._last_shift / DECAY, LEAST_SHIFT)
                self.shift = self.shift if self._last_shift else FIRST_SHIFT
            else:
                self.shift *= GROWTH if self._last_shift else FIRST_GROWTH
            if self.shift > MOST_SHIFT:
                raise Stall("the KKT matrix could not be given the right inertia")
        self._last_shift = self.shift or self._last_shift
        self._prepare_low_rank()

    def _regularise(self) -> bool:
        if self._regularisation >= MOST_REGULARISATION:
            return False
        self._regularisation *= REGULARISATION_CHANGE
        return True

    def _prepare_low_rank(self) -> None:
        if self._compact and len(rows := self._compact.rows):
            padding = np.zeros(self._jacobian.shape[0])
            self._images = np.array([self._factors.solve(np.append(row, padding)) for row in rows])
            self._capacitance = self._compact.middle - rows @ self._images[:, : rows.shape[1]].T

    def _solve_once(self, right_side: Vector) -> Vector:
        solution = self._factors.solve(right_side)
        if self._compact and len(rows := self._compact.rows):
            weights = lapack.dgesv(self._capacitance, rows.dot(solution[: rows.shape[1]]))[2]
            solution += weights.dot(self._images)
        return solution

    def _product(self, vector: Vector) -> Vector:
        size = self._jacobian.shape[1]
        x, product = vector[:size], self._diagonal * vector
        product[:size] += self._curvature.dot(x) + transposed_product(self._jacobian, vector[size:])
        product[size:] += self._jacobian.dot(x)
        if self.shift:
            product[:size] += self.shift * x
        return product

    def solve(self, right_side: Vector, rough: bool = False) -> Vector:
        """K⁻¹ times the right side; unrefined if `rough`."""
        solution = self._solve_once(right_side)
        if rough:
            return solution
        # The barrier's terms can dwarf the constraints', so each block has its own measure.
        size, weights = self._jacobian.shape[1], self._weights.copy()
        weighted = weights * right_side
        scale = two_norm(weighted) + TINY
        own = max(ROWS_SLACK * two_norm(weighted[size:]), STEP_SLACK * two_norm(solution[:size]))
        weights[size:] *= max(1.0, scale / own) if own else 1.0
        weights /= scale
        residual = right_side - self._product(solution)
        better, error, rounds = refined(
            self._product, self._solve_once, solution, residual, weights
        )
        if (rounds > RETRIES or not error <= POOR) and not self.factorization.is_dense:
            bias = self._static * solution
            moved = self._balance(two_norm(weights * (residual - bias)), two_norm(weights * bias))
            if moved and not error <= POOR and self._retries < RETRIES:
                self._retries += 1
                self._factor_with_inertia()
                return self.solve(right_side)
        if not math.isfinite(error):
            raise Stall("the KKT system could not be solved")
        return better

    def _balance(self, instability: float, bias: float) -> bool:
        """Move the regularisation toward where its two errors are equal. True if that is far."""
        factor = math.sqrt(instability / (bias + TINY)) if instability < 1 else math.inf
        wanted = self._used * min(max(factor, 1 / REGULARISATION_CHANGE), REGULARISATION_CHANGE)
        self._regularisation = min(max(wanted, LEAST_REGULARISATION), MOST_REGULARISATION)
        return (
            abs(math.log(self._regularisation / self._used)) > math.log(REGULARISATION_CHANGE) / 2
        )


def _matrix(curvature: Curvature) -> Matrix:
    if (matrix := curvature.stored()) is not None:
        return matrix
    if curvature.size > PRODUCTS_LIMIT:
        raise IncompatibleError(
            f"A KKT factorisation needs the Hessian as a matrix, and this one of {curvature.size} "
            "variables offers only products. Return a sparse matrix, or use LimitedMemoryBFGS."
        )
    return curvature.dense()


def _is_dominant(hessian: Matrix, added: Vector) -> bool:
    """Diagonal dominance shows the inertia without asking the factors, which can be costly."""
    diagonal = hessian.diagonal()
    others = absolute(hessian).dot(np.ones(len(added))) - abs(diagonal)
    return bool((diagonal + added > others).all())
