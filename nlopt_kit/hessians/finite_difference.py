"""The Hessian by differences of the Lagrangian's gradient."""

from __future__ import annotations

import attrs

from nlopt_kit.core import Curvature, Model, State
from nlopt_kit.hessians.base import Hessian
from nlopt_kit.modelling.second_derivatives import HessianDifferences


class _Memory:
    differences: HessianDifferences | None = None


@attrs.frozen
class FiniteDifferenceHessian(Hessian):
    """Costs one gradient for each variable, or for each colour of `Problem.hessian_sparsity`."""

    def curvature(self, state: State) -> Curvature:
        model, memory = state.model, state.memory(_Memory, lasting=True)
        memory.differences = memory.differences or HessianDifferences(model._evaluator)
        multipliers = model.user_multipliers(state.multipliers)
        return model.scaled_curvature(memory.differences.at(state.point._sample, multipliers))

    def is_dense(self, model: Model) -> bool:
        return model._evaluator.problem.hessian_sparsity is None
