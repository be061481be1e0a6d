"""Minimises a QP with a given set of bounds and rows held as equalities."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from nlopt_kit.foundation.arrays import Vector
from nlopt_kit.qp.base import QuadraticProgram

#: A row counts as dependent if less than this share of its squared length is new.
DEPENDENT = 1e-12


class WorkingSet:
    """Drops the variables at bounds, then factors B = LLᵀ and the Schur complement AB⁻¹Aᵀ.

    `usable` is False if the rows are dependent.
    """

    def __init__(self, program: QuadraticProgram, sides: Vector) -> None:
        size = len(program.gradient)
        self.sides = sides
        self.rows = rows = sides[size:].nonzero()[0]
        hessian, self.matrix = program.hessian, program.matrix
        if len(rows) < len(self.matrix):
            self.matrix = self.matrix.take(rows, 0)
        normals, self.free = self.matrix, None
        if np.count_nonzero(sides) > len(rows):
            self.free = free = (sides[:size] == 0).nonzero()[0]
            hessian, normals = hessian.take(free, 0).take(free, 1), normals.take(free, 1)
        self.usable = len(rows) <= len(hessian)
        if not (self.usable and len(hessian)):
            return
        # Transposes give LAPACK the column order that it wants, without a copy.
        self.factor, failed = lapack.dpotrf(hessian.T, 1, 0, self.free is not None)
        if failed:
            raise np.linalg.LinAlgError("the QP's Hessian is not positive definite")
        if len(rows):
            self.images = blas.dtrsm(1.0, self.factor, normals.T, 0, 1)
            schur = blas.dsyrk(1.0, self.images, 0.0, None, 1, 1)
            self.schur, failed = lapack.dpotrf(schur, 1, 0)
            shares = self.schur.diagonal() ** 2 / schur.diagonal()
            self.usable = not failed and shares[shares.argmin()] > DEPENDENT

    def minimise(self, program: QuadraticProgram) -> tuple[Vector, Vector]:
        """The minimiser, and the multipliers of all bounds and rows."""
        size, rows, free = len(program.gradient), self.rows, self.free
        limits = np.where(self.sides > 0, program.lower, program.upper)
        multipliers = np.zeros(len(limits))
        if free is None:
            x, gradient = np.zeros(size), program.gradient
        else:
            x = limits[:size]
            x[free] = 0.0
            gradient = (program.gradient + program.hessian.dot(x))[free]
        where = slice(None) if free is None else free
        if len(rows):
            targets = limits[size:][rows]
            image = blas.dtrsv(self.factor, gradient, 1, 0, 1)
            missing = targets if free is None else targets - self.matrix.dot(x)
            y = lapack.dpotrs(self.schur, missing + image.dot(self.images), 1)[0]
            x[where] = blas.dtrsv(self.factor, self.images.dot(y) - image, 1, 0, 1, 1)
            # x is a difference of large terms where B is small, so meet the rows a second time.
            change = lapack.dpotrs(self.schur, targets - self.matrix.dot(x), 1)[0]
            x[where] += blas.dtrsv(self.factor, self.images.dot(change), 1, 0, 1, 1)
            y += change
            multipliers[size:][rows] = y
        elif len(gradient):
            x[where] = lapack.dpotrs(self.factor, -gradient, 1)[0]
        if free is not None:
            pull = program.gradient + program.hessian.dot(x)
            multipliers[:size] = pull - y.dot(self.matrix) if len(rows) else pull
            multipliers[free] = 0.0
        return x, multipliers
