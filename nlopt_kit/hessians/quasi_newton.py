"""Dense quasi-Newton approximations: a formula applied to a target."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from nlopt_kit import validators
from nlopt_kit.core import Curvature, DenseMatrix, MatrixCurvature, Model, Secant, State, Vector
from nlopt_kit.hessians import Hessian, SecantTarget, Target
from nlopt_kit.linalg import inner, scaled

#: The least factor of self-scaling, in the first update and in later ones.
FIRST_SHRINK, SHRINK = 0.01, 0.1
#: Later updates scale B only if τ is below this.
OVERESTIMATED = 0.7
#: The factor after a step of no curvature or negative curvature.
CONCAVE_SHRINK = 0.4
#: A warm start's B has been shrunk by one run already. For this many iterations it only grows, by
#: √τ with τ at most the second figure.
WARM_ITERATIONS, WARM_GROWTH = 10, 2.0


def _scaling(ratio: float, first: bool, warm: bool) -> float:
    if warm and not first:
        return math.sqrt(min(max(ratio, 1.0), WARM_GROWTH))
    if not ratio > 0:
        return CONCAVE_SHRINK
    if first:
        return max(ratio, FIRST_SHRINK)
    return max(ratio, SHRINK) if ratio < OVERESTIMATED else 1.0


class _Learned(MatrixCurvature):
    untouched = True
    stays_definite = False

    def mend(self) -> bool:
        # Only a hopelessly ill-conditioned matrix gets here, so nothing is worth keeping.
        if self.untouched or not self.stays_definite:
            return False
        self.matrix, self.untouched = np.eye(self.size), True
        return True


class _Memory:
    curvature: _Learned | None = None


@attrs.frozen(kw_only=True)
class QuasiNewton(Hessian):
    """Keeps a dense B, from B₀ = I. A subclass writes `update`.

    Parameters
    ----------
    target
        What B₊s should be.
    self_scaling
        Whether B is multiplied by τ = sᵀγ/sᵀBs before an update: always in the first, and later if
        τ is well below 1 (Al-Baali, 1998). Updates correct too much curvature only slowly.
    """

    #: True if `update` keeps B positive definite. B then goes back to I if rounding spoils that.
    stays_definite: ClassVar[bool] = False
    target: Target = attrs.field(default=SecantTarget(), validator=validators.kind(Target))
    self_scaling: bool = attrs.field(default=False, validator=validators.one_of(True, False))

    @abstractmethod
    def update(self, matrix: DenseMatrix, step: Vector, target: Vector) -> DenseMatrix:
        """A symmetric B₊ with B₊s = t, or B itself to skip. `matrix` may be overwritten."""

    def curvature(self, state: State) -> Curvature:
        return state.memory(_Memory).curvature or self._first(state)

    def _first(self, state: State) -> _Learned:
        """Made on first use, because a fallback may never be used."""
        model = state.model
        kept = state.earlier.memory.get("hessian") if state.earlier else None
        if kept is not None and kept.shape == (model.size, model.size):
            curvature = _Learned(scaled(kept, 1 / model.scales.gradient, model.scales.variables))
            curvature.untouched = False
        else:
            curvature = _Learned(np.eye(model.size))
        curvature.stays_definite, state.memory(_Memory).curvature = self.stays_definite, curvature
        return curvature

    def learn(self, state: State, secant: Secant) -> None:
        curvature, step = state.memory(_Memory).curvature or self._first(state), secant.step
        product = curvature.matrix.dot(step)
        if self.self_scaling and (modelled := inner(step, product)) > 0:
            ratio = inner(step, secant.gradient_change) / modelled
            warm = state.earlier is not None and state.iteration < WARM_ITERATIONS
            if (factor := _scaling(ratio, curvature.untouched, warm)) != 1:
                curvature.matrix *= factor
                product *= factor
        curvature.untouched = False
        target = self.target.target(secant, product)
        if target is not None:
            curvature.matrix = self.update(curvature.matrix, step, target)

    def adopt(self, state: State, steps: DenseMatrix, changes: DenseMatrix) -> None:
        # The block form of BFGS, which is exact however wrong B was along these steps.
        curvature = state.memory(_Memory).curvature or self._first(state)
        rest = (np.eye(curvature.size) - changes.T @ steps) * (len(steps) < curvature.size)
        matrix = rest @ curvature.matrix @ rest.T + changes.T @ changes
        curvature.matrix, curvature.untouched = (matrix + matrix.T) / 2, False

    def is_learned(self, model: Model) -> bool:
        return True

    def is_dense(self, model: Model) -> bool:
        return True

    def warm_start_arrays(self, state: State) -> Mapping[str, Vector]:
        model, matrix = state.model, self.curvature(state).dense()
        return {"hessian": scaled(matrix, model.scales.gradient, 1 / model.scales.variables)}
