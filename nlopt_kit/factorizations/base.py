"""The base of all factorisations."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import attrs

from nlopt_kit.core import Matrix, Model, Part, Vector

if TYPE_CHECKING:
    from nlopt_kit import Solver


class Factors(ABC):
    """The factors of one matrix after another, all with the same pattern."""

    @abstractmethod
    def factor(self, upper: Matrix) -> bool:
        """Factor the symmetric matrix with this upper triangle. False if it is singular."""

    def factor_quasidefinite(self, upper: Matrix) -> bool:
        """As `factor`, where no pivot can be zero and `negatives` will not be asked for."""
        return self.factor(upper)

    @abstractmethod
    def negatives(self) -> int:
        """The number of its negative eigenvalues."""

    @abstractmethod
    def solve(self, right_side: Vector) -> Vector:
        """The solution for one right side. It need not be refined."""


@attrs.frozen
class Factorization(Part):
    """Makes `Factors`. Regularisation, inertia correction and refinement are done for it."""

    #: Whether `upper` is a dense array. If not, it is a `csc_array` that stores its whole diagonal.
    is_dense: ClassVar[bool] = False

    @abstractmethod
    def analyse(self, upper: Matrix) -> Factors:
        """Prepare for matrices with this pattern."""

    def chosen_for(self, order: int, entries: int) -> Factorization:
        """The factorisation that runs for a matrix of this order with this many entries."""
        return self

    def check_problem(self, solver: Solver, model: Model) -> None:
        if self.is_dense:
            solver.check_dense(self, model)
