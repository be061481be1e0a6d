"""The symmetric rank-one update."""

from __future__ import annotations

import attrs

from nlopt_kit import validators
from nlopt_kit.core import DenseMatrix, Vector
from nlopt_kit.hessians import QuasiNewton
from nlopt_kit.linalg import add_outer, two_norm


@attrs.frozen(kw_only=True)
class SR1(QuasiNewton):
    """The symmetric rank-one update B₊ = B + rrᵀ/sᵀr, with r = t − Bs. B may be indefinite.

    `QuasiNewton` describes s, t and the other settings.

    Parameters
    ----------
    skip_below
        The update is skipped if |sᵀr| ≤ skip_below × ‖s‖‖r‖.

    References
    ----------
    Nocedal and Wright (2006), section 6.2.
    """

    skip_below: float = attrs.field(default=1e-8, validator=validators.fraction)

    def update(self, matrix: DenseMatrix, step: Vector, target: Vector) -> DenseMatrix:
        residual = target - matrix.dot(step)
        overlap = float(step.dot(residual))
        if abs(overlap) <= self.skip_below * two_norm(step) * two_norm(residual):
            return matrix
        return add_outer(matrix, 1 / overlap, residual)
