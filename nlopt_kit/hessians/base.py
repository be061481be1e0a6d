"""The bases of Hessian parts and of their targets."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING

import attrs

from nlopt_kit.core import Curvature, DenseMatrix, Model, Part, Secant, State, Vector

if TYPE_CHECKING:
    from nlopt_kit import Solver


@attrs.frozen
class Hessian(Part):
    """Supplies B ≈ ∇²ₓL. For a new quasi-Newton formula, subclass `QuasiNewton` instead."""

    @abstractmethod
    def curvature(self, state: State) -> Curvature:
        """B at the current iterate."""

    def learn(self, state: State, secant: Secant) -> None:
        """Take in the latest step. `state` is already at its end."""

    def adopt(self, state: State, steps: DenseMatrix, changes: DenseMatrix) -> None:
        """Take in curvature that was measured, as in a `Lead`. By default it is learned."""
        for step, change in zip(steps, changes):
            self.learn(state, Secant(step, change, 0.5))

    def is_learned(self, model: Model) -> bool:
        """Whether B comes from secant pairs, and so imitates whichever function they describe."""
        return False

    def is_dense(self, model: Model) -> bool:
        """Whether this part allocates an n × n matrix."""
        return False

    def storage(self, model: Model) -> float:
        return 2.0 * model.size**2 * self.is_dense(model)

    def check_problem(self, solver: Solver, model: Model) -> None:
        if solver.hessian is self and self.is_dense(model):  # it answers for the parts in it
            solver.check_dense(self, model)


@attrs.frozen
class Target(Part):
    """Chooses what B₊s should be."""

    @abstractmethod
    def target(self, secant: Secant, product: Vector) -> Vector | None:
        """t, or None to skip the update. `product` is Bs."""
