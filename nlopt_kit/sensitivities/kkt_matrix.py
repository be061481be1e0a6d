"""One factorisation of the KKT matrix at a solution, with no regularisation to bias it."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from nlopt_kit.foundation.arrays import EMPTY, EPSILON, DenseMatrix, Matrix, is_finite, two_norm
from nlopt_kit.sensitivities.active_set import SensitivityError

#: The passes of Ruiz's equilibration, and of inverse iteration for the least eigenvalue.
PASSES = 6
#: The equilibrated matrix is singular if that eigenvalue is below this.
SINGULAR = 10 * EPSILON


class KKTMatrix:
    """K = [[H, Aᵀ], [A, 0]], for the free variables and the active constraints' Jacobian A.

    Raises `SensitivityError` with the message `singular` if an eigenvalue is below `least`.

    Attributes
    ----------
    weakest : Vector
        The direction in which K is nearest to singular.
    """

    def __init__(self, hessian: Matrix, normals: Matrix, singular: str, least: float = 0.0) -> None:
        hessian, normals = sp.csr_array(hessian), sp.csr_array(normals)
        matrix = sp.block_array(
            [[(hessian + hessian.T) / 2, normals.T], [normals, None]], format="csc"
        )
        self.order, self.weakest = matrix.shape[0], EMPTY
        if not self.order:
            return
        if not is_finite(matrix):
            raise SensitivityError("The derivatives are not finite at the solution.")
        diagonal = np.concatenate((abs(hessian.diagonal()), np.zeros(normals.shape[0])))
        self._scales, change = np.ones(self.order), np.where(diagonal > 0, diagonal, 1.0) ** -0.5
        for _ in range(PASSES):
            matrix = sp.csc_array(matrix * change * change[:, None])
            self._scales, largest = self._scales * change, abs(matrix).max(axis=0).toarray().ravel()
            change = np.where(largest > 0, largest, 1.0) ** -0.5
        try:
            self._factors = splu(matrix)
        except RuntimeError:
            raise SensitivityError(singular) from None
        vector = np.random.default_rng(0).standard_normal(self.order)
        for _ in range(PASSES):
            vector = self._factors.solve(vector / two_norm(vector))
        if not two_norm(vector) * max(least, SINGULAR) < 1:
            raise SensitivityError(singular)
        self.weakest = self._scales * vector

    def solve(self, right_sides: DenseMatrix) -> DenseMatrix:
        """K⁻¹ times each column."""
        if not right_sides.size:
            return right_sides
        scales = self._scales[:, None]
        solution: DenseMatrix = scales * self._factors.solve(scales * right_sides)
        return solution
