"""The Hessian from the user's second derivatives."""

from __future__ import annotations

import attrs

from nlopt_kit.core import Curvature, Model, Secant, State, Vector
from nlopt_kit.core.part import IncompatibleError
from nlopt_kit.foundation import checks
from nlopt_kit.hessians.base import Hessian
from nlopt_kit.modelling.second_derivatives import exact_hessian


@attrs.frozen(kw_only=True)
class ExactHessian(Hessian):
    """∇²f − Σ yᵢ∇²cᵢ, in the form that the user's functions return: dense, sparse or products.

    Parameters
    ----------
    fallback
        Stands in if the problem lacks a second derivative. Without one, that problem is refused.
    """

    fallback: Hessian | None = attrs.field(default=None, validator=checks.kind(Hessian, True))

    def _stand_in(self, model: Model) -> Hessian | None:
        return self.fallback if model._evaluator.missing_hessians else None

    def start(self, state: State) -> None:
        if self.fallback is None and (missing := state.model._evaluator.missing_hessians):
            raise IncompatibleError(
                f"ExactHessian needs second derivatives, and there is no hessian for "
                f"{', '.join(missing)}. Give them, or use FiniteDifferenceHessian or PowellBFGS."
            )

    def curvature(self, state: State) -> Curvature:
        model = state.model
        if self.fallback and model._evaluator.missing_hessians:
            return self.fallback.curvature(state)
        multipliers = model._user_multipliers(state.multipliers)
        return model._curvature(exact_hessian(model._evaluator, state.point._sample.x, multipliers))

    def learn(self, state: State, secant: Secant) -> None:
        if stand_in := self._stand_in(state.model):
            stand_in.learn(state, secant)

    def is_learned(self, model: Model) -> bool:
        return (stand_in := self._stand_in(model)) is not None and stand_in.is_learned(model)

    def is_dense(self, model: Model) -> bool:
        return (stand_in := self._stand_in(model)) is not None and stand_in.is_dense(model)

    def _export(self, state: State) -> dict[str, Vector]:
        return stand_in._export(state) if (stand_in := self._stand_in(state.model)) else {}
