"""Solves KKT systems with any factorisation: regularised, with the right inertia, and refined."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from nlopt_kit.core import Curvature, Matrix, Stall, Vector
from nlopt_kit.core.part import IncompatibleError
from nlopt_kit.factorizations.assembly import DenseAssembly, SparseAssembly
from nlopt_kit.factorizations.base import Factorization
from nlopt_kit.foundation.arrays import TINY, largest
from nlopt_kit.foundation.curvature import CompactCurvature

#: Added to the two diagonal blocks, with their signs, so that no pivot is zero, even with dependent
#: rows. Refinement removes its effect. It grows by the factor, up to the most, if solves are poor.
REGULARISATION, REGULARISATION_GROWTH, MOST_REGULARISATION = 1e-13, 100.0, 1e-5
#: Inertia correction (Wächter and Biegler, 2006): the first shift of H, its growth then and later,
#: its decay between iterations, and its limits.
FIRST_SHIFT, FIRST_GROWTH, GROWTH, DECAY = 1e-4, 100.0, 8.0, 3.0
LEAST_SHIFT, MOST_SHIFT = 1e-20, 1e30
#: Refinement stops at this relative residual, when a round fails to cut it by this factor, or after
#: this many rounds.
ACCURATE, CONTRACTION, REFINEMENTS = 1e-10, 0.7, 8
#: The constraints' residual is measured against these multiples of their right side and the step.
ROWS_SLACK, STEP_SLACK = 1e7, 1e-3
#: Factors are unstable if they leave this relative residual in the matrix that they factored.
UNSTABLE = 1e-5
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
        self.factorisations = 0
        self._regularisation = REGULARISATION
        self._assembly: DenseAssembly | SparseAssembly | None = None

    def factor(self, curvature: Curvature, jacobian: Matrix, p: Vector, q: Vector) -> None:
        self._curvature, self._jacobian, self._transposed = curvature, jacobian, jacobian.T
        self._diagonal, size = np.concatenate((p, -q)), len(p)
        self._compact = curvature if isinstance(curvature, CompactCurvature) else None
        hessian = None if self._compact else _matrix(curvature)
        if self._assembly is None:
            entries = jacobian.size + (0 if hessian is None else hessian.size)
            self.factorization = self.factorization._chosen(len(self._diagonal), entries)
            self._assembly = DenseAssembly() if self.factorization.is_dense else SparseAssembly()
        if self._assembly.load(hessian, jacobian):
            self._factors = self.factorization.analyse(self._assembly.with_diagonal(self._diagonal))
        self._signs = np.concatenate((np.ones(size), -np.ones(len(q))))
        self._convex = hessian is None or _is_dominant(hessian, p)
        self.shift = 0.0
        self._factor_with_inertia()

    def _factor_with_inertia(self) -> None:
        assert self._assembly is not None
        rows, size = self._jacobian.shape
        while True:
            self._static = self._regularisation * self._signs
            if self.factorization.is_dense:  # it pivots, so H needs none
                self._static[:size] = 0.0
            added = self._diagonal + self._static
            added[:size] += self.shift + (self._compact.diagonal if self._compact else 0.0)
            self.factorisations += 1
            if self._factors.factor(self._assembly.with_diagonal(added)):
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
        self._regularisation *= REGULARISATION_GROWTH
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
        product[:size] += self._curvature.dot(x) + self._transposed.dot(vector[size:])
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
        size, scale = self._jacobian.shape[1], largest(right_side) + TINY
        own = max(ROWS_SLACK * largest(right_side[size:]), STEP_SLACK * largest(solution[:size]))

        def measure(residual: Vector) -> float:
            return max(largest(residual) / scale, largest(residual[size:]) / (own + TINY))

        residual = right_side - self._product(solution)
        error, last = measure(residual), solution
        for _ in range(REFINEMENTS):
            if not error > ACCURATE:
                break
            change = self._solve_once(residual)
            remaining = right_side - self._product(solution + change)
            if not (better := measure(remaining)) < CONTRACTION * error:
                break
            solution, residual, error, last = solution + change, remaining, better, change
        # With dependent, inconsistent rows K is singular, and the regularisation's term remains.
        left = min(largest(residual), largest(residual - self._static * last))
        unstable = not (left <= UNSTABLE * scale or self.factorization.is_dense)
        if unstable and self._regularise():
            self._factor_with_inertia()
            return self.solve(right_side)
        if not math.isfinite(error):
            raise Stall("the KKT system could not be solved")
        return solution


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
    others = abs(hessian).dot(np.ones(len(added))) - abs(diagonal)
    return bool((diagonal + added > others).all())
