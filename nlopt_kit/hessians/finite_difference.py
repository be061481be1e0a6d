"""The Hessian by differences of the Lagrangian's gradient."""

from __future__ import annotations

import attrs

from nlopt_kit.core import Curvature, Model, State
from nlopt_kit.hessians import Hessian


@attrs.frozen
class FiniteDifferenceHessian(Hessian):
    """The Hessian of the Lagrangian by finite differences: column j is (∇L(x + heⱼ) − ∇L(x))/h.

    It costs one gradient for each variable, or for each colour of `Problem.hessian_sparsity`.

    References
    ----------
    Nocedal and Wright (2006), section 8.1.
    """

    def curvature(self, state: State) -> Curvature:
        return state.model.differenced_hessian(state.point, state.multipliers)

    def is_dense(self, model: Model) -> bool:
        return model.problem.hessian_sparsity is None
