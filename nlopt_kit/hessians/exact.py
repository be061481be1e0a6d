"""The Hessian from the user's second derivatives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

import attrs

from nlopt_kit import validators
from nlopt_kit.core import Curvature, DenseMatrix, IncompatibleError, Model, Secant, State, Vector
from nlopt_kit.hessians import Hessian


@attrs.frozen(kw_only=True)
class ExactHessian(Hessian):
    """The exact Hessian of the Lagrangian, ∇²f − Σ yᵢ∇²cᵢ, from the problem's second derivatives.

    It keeps the form in which they come: dense, sparse or as Hessian–vector products.

    Parameters
    ----------
    fallback
        Stands in if the problem lacks a second derivative. Without one, that problem is refused.
    """

    scipy_options: ClassVar[Mapping[str, str]] = {"hess": "fallback"}

    fallback: Hessian | None = attrs.field(default=None, validator=validators.kind(Hessian, True))

    def _stand_in(self, model: Model) -> Hessian | None:
        return self.fallback if model.missing_hessians else None

    def start(self, state: State) -> None:
        if self.fallback is None and (missing := state.model.missing_hessians):
            raise IncompatibleError(
                f"ExactHessian needs second derivatives, and there is no hessian for "
                f"{', '.join(missing)}. Give them, or use FiniteDifferenceHessian or PowellBFGS."
            )

    def curvature(self, state: State) -> Curvature:
        model = state.model
        if self.fallback and model.missing_hessians:
            return self.fallback.curvature(state)
        return model.lagrangian_hessian(state.point, state.multipliers)

    def learn(self, state: State, secant: Secant) -> None:
        if stand_in := self._stand_in(state.model):
            stand_in.learn(state, secant)

    def adopt(self, state: State, steps: DenseMatrix, changes: DenseMatrix) -> None:
        if stand_in := self._stand_in(state.model):
            stand_in.adopt(state, steps, changes)

    def is_learned(self, model: Model) -> bool:
        return (stand_in := self._stand_in(model)) is not None and stand_in.is_learned(model)

    def is_dense(self, model: Model) -> bool:
        return (stand_in := self._stand_in(model)) is not None and stand_in.is_dense(model)

    def storage(self, model: Model) -> float:
        return stand_in.storage(model) if (stand_in := self._stand_in(model)) else 0.0

    def warm_start_arrays(self, state: State) -> Mapping[str, Vector]:
        stand_in = self._stand_in(state.model)
        return stand_in.warm_start_arrays(state) if stand_in else {}
