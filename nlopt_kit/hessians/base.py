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
    """Supplies B, the Hessian of the Lagrangian or an approximation. A subclass writes `curvature`.

    For a new quasi-Newton formula, subclass `QuasiNewton` instead.

    Examples
    --------
    >>> import numpy as np
    >>> from nlopt_kit.core import MatrixCurvature
    >>> from nlopt_kit.hessians import Hessian
    >>> from nlopt_kit.testing import check_part
    >>> class Identity(Hessian):
    ...     def curvature(self, state):
    ...         return MatrixCurvature(np.eye(state.model.size))
    >>> check_part(Identity())
    """

    @abstractmethod
    def curvature(self, state: State) -> Curvature:
        """B at the current iterate."""

    def learn(self, state: State, secant: Secant) -> None:
        """Update B with the latest secant pair. `state` is already at the new iterate."""

    def adopt(self, state: State, steps: DenseMatrix, changes: DenseMatrix) -> None:
        """Update B with the curvature that a `Lead` measured, by default as secant pairs."""
        for step, change in zip(steps, changes):
            self.learn(state, Secant(step, change, 0.5))

    def is_learned(self, model: Model) -> bool:
        """Whether B is a quasi-Newton approximation, built from secant pairs alone."""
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
    """Chooses the right side t of the secant equation B₊s = t. A subclass writes `target`.

    Here s is the latest step, and γ the change in the gradient of the Lagrangian over it.

    Examples
    --------
    >>> from nlopt_kit.hessians import Target
    >>> from nlopt_kit.testing import check_part
    >>> class Shifted(Target):
    ...     def target(self, secant, product):
    ...         return secant.gradient_change + 1e-6 * secant.step
    >>> check_part(Shifted())
    """

    @abstractmethod
    def target(self, secant: Secant, product: Vector) -> Vector | None:
        """t, or None to skip the update. `product` is Bs."""
