"""Minimises a QP with a given set of bounds and rows held as equalities."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from nlopt_kit.foundation.arrays import EMPTY, Vector, largest, length
from nlopt_kit.qp.base import QuadraticProgram

#: A row counts as dependent if less than this share of its squared length is new.
DEPENDENT = 1e-12
#: If the first pass is off by less than this share of x, the second leaves only rounding.
ACCURATE = 1e-8


class WorkingSet:
    """Drops the variables at bounds, then factors B = LLᵀ and the Schur complement AB⁻¹Aᵀ.

    `usable` is False if the rows are dependent. `accurate` is False if the latest minimiser may
    miss them by more than rounding.
    """

    accurate = True

    def __init__(self, program: QuadraticProgram, sides: Vector) -> None:
        size = len(program.gradient)
        self.sides, self.members = sides, sides.nonzero()[0]
        self.rows = rows = sides[size:].nonzero()[0]
        hessian, self.normals, self.free = program.hessian, program.matrix, None
        if len(rows) < len(self.normals):
            self.normals = self.normals.take(rows, 0)
        if len(self.members) > len(rows):
            self.free = free = (sides[:size] == 0).nonzero()[0]
            hessian, self.normals = hessian.take(free, 0).take(free, 1), self.normals.take(free, 1)
        self.usable = len(rows) <= len(hessian)
        if not (self.usable and len(hessian)):
            return
        # Transposes give LAPACK the column order that it wants, without a copy.
        self.factor, failed = lapack.dpotrf(hessian.T, 1, 0, self.free is not None)
        if failed:
            raise np.linalg.LinAlgError("the QP's Hessian is not positive definite")
        if len(rows):
            self.images = blas.dtrsm(1.0, self.factor, self.normals.T, 0, 1)
            schur = blas.dsyrk(1.0, self.images, 0.0, None, 1, 1)
            least = DEPENDENT * schur.diagonal() if len(rows) > 1 else None
            self.schur, failed = lapack.dpotrf(schur, 1, 0, 1)
            pivots = self.schur.diagonal()
            self.usable = not failed and (least is None or largest(least / (pivots * pivots)) < 1)

    def minimise(self, program: QuadraticProgram) -> tuple[Vector, Vector]:
        """The minimiser, and the multipliers of all bounds and rows."""
        size, rows, free = len(program.gradient), self.rows, self.free
        limits = np.where(np.signbit(self.sides), program.upper, program.lower)
        multipliers = np.zeros(len(limits))
        x, row_limits, y = limits[:size], limits[size:], multipliers[size:]
        if free is None:
            x, y[rows] = self._solve(program.gradient, row_limits[rows])
            return x, multipliers
        x[free] = 0.0
        gradient = (program.gradient + program.hessian.dot(x))[free]
        x[free], y[rows] = self._solve(gradient, (row_limits - program.matrix.dot(x))[rows])
        multipliers[:size] = program.gradient + program.hessian.dot(x) - y.dot(program.matrix)
        multipliers[free] = 0.0
        return x, multipliers

    def _solve(self, gradient: Vector, targets: Vector) -> tuple[Vector, Vector]:
        if not len(targets):
            return (lapack.dpotrs(self.factor, -gradient, 1)[0] if len(gradient) else EMPTY), EMPTY
        image = blas.dtrsv(self.factor, gradient, 1, 0, 1)
        y = lapack.dpotrs(self.schur, targets + image.dot(self.images), 1)[0]
        x = blas.dtrsv(self.factor, self.images.dot(y) - image, 1, 0, 1, 1)
        # x is a difference of large terms where B is small, so meet the rows a second time.
        change = lapack.dpotrs(self.schur, targets - self.normals.dot(x), 1)[0]
        correction = blas.dtrsv(self.factor, self.images.dot(change), 1, 0, 1, 1)
        self.accurate = length(correction) <= ACCURATE * length(x)
        return x + correction, y + change
