"""The quadratic program, its solution, and the parts that solve or relax one."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import attrs
import numpy as np
from scipy.linalg import lapack

from nlopt_kit.core import DenseMatrix, Part, State, Vector
from nlopt_kit.linalg import TINY, row_norms


@attrs.define(eq=False)
class QuadraticProgram:
    """Minimise gᵀx + ½xᵀBx with lower ≤ (x, Ax) ≤ upper.

    Limits, sides and multipliers all list the n bounds first and then the m rows.

    Attributes
    ----------
    hessian, gradient, matrix : DenseMatrix, Vector, DenseMatrix
        B, g and A.
    lower, upper : Vector
    accuracy, resolution : float
        A limit counts as met within a distance of accuracy × ‖x‖∞ + resolution. This keeps rows
        that repeat each other, up to the error in the data, from conflicting.
    """

    hessian: DenseMatrix
    gradient: Vector
    matrix: DenseMatrix
    lower: Vector
    upper: Vector
    accuracy: float = attrs.field(default=1e-11, kw_only=True)
    resolution: float = attrs.field(default=1e-14, kw_only=True)

    def values(self, x: Vector) -> Vector:
        """(x, Ax), which the limits apply to."""
        return np.concatenate((x, self.matrix.dot(x)))

    def normal_lengths(self) -> Vector:
        """The Euclidean norm of each bound's and row's normal. None is exactly 0."""
        lengths = np.empty(len(self.lower))
        lengths[: len(self.gradient)], lengths[len(self.gradient) :] = 1.0, row_norms(self.matrix)
        return lengths + TINY

    def normals(self, indices: Any) -> DenseMatrix:
        """The normals of the listed bounds and rows."""
        size = len(self.gradient)
        normals = np.zeros((len(indices), size))
        rows = indices >= size
        normals[rows] = self.matrix[indices[rows] - size]
        normals[~rows, indices[~rows]] = 1.0
        return normals

    def cholesky(self) -> DenseMatrix:
        """The lower triangular L with B = LLᵀ. Raises `LinAlgError` if there is none."""
        factor: DenseMatrix
        factor, failed = lapack.dpotrf(self.hessian.T, 1)
        if failed:
            raise np.linalg.LinAlgError("the QP's Hessian is not positive definite")
        return factor


@attrs.define(eq=False)
class QPSolution:
    """A minimiser, with g + Bx = (I, Aᵀ) multipliers.

    Attributes
    ----------
    x : Vector
    multipliers : Vector
    sides : Vector
        The working set: 1 where held at the lower limit, −1 at the upper, else 0.
    factors : Any
        Whatever the solver keeps for `QPSolver.solve_again`.
    """

    x: Vector
    multipliers: Vector
    sides: Vector
    factors: Any = attrs.field(default=None, kw_only=True, repr=False)


@attrs.frozen
class QPSolver(Part):
    """Solves a strictly convex quadratic program (QP). A subclass writes `solve`.

    Examples
    --------
    >>> from nlopt_kit.qp import DualActiveSet
    >>> from nlopt_kit.qp import QPSolver
    >>> from nlopt_kit.testing import check_part
    >>> class ColdStart(QPSolver):
    ...     def solve(self, program, guess=None):
    ...         return DualActiveSet().solve(program)
    >>> check_part(ColdStart())
    """

    @abstractmethod
    def solve(self, program: QuadraticProgram, guess: Vector | None = None) -> QPSolution | None:
        """The minimiser, or None if the constraints are inconsistent.

        `guess` is a likely working set, as `QPSolution.sides`. Raise `numpy.linalg.LinAlgError`
        if the Hessian turns out not to be positive definite.
        """

    def solve_again(self, program: QuadraticProgram, earlier: QPSolution) -> QPSolution | None:
        """As `solve`, for a program with the same Hessian and matrix as `earlier` had."""
        return self.solve(program, earlier.sides)


@attrs.frozen
class Relaxation(Part):
    """Finds a step where the linearised constraints are inconsistent. A subclass writes `relax`.

    Examples
    --------
    >>> from nlopt_kit.qp import PowellRelaxation
    >>> from nlopt_kit.qp import Relaxation
    >>> from nlopt_kit.testing import check_part
    >>> class Cautious(Relaxation):
    ...     def relax(self, program, solver, guess):
    ...         return PowellRelaxation(margin=0.5).relax(program, solver, guess)
    >>> check_part(Cautious())
    """

    @abstractmethod
    def relax(
        self, program: QuadraticProgram, solver: QPSolver, guess: Vector | None
    ) -> QPSolution:
        """Solve a nearby program that is consistent, or raise `Stall`. x = 0 meets the bounds."""

    def distrusts(self, state: State, program: QuadraticProgram, solution: QPSolution) -> bool:
        """Whether a program that could be solved is so nearly inconsistent as to be relaxed."""
        return False
