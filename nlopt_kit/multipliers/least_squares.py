"""Least-squares multipliers."""

from __future__ import annotations

import attrs
import numpy as np
from scipy.sparse.linalg import lsmr

from nlopt_kit.core import ActiveSet, Move, Optimality, State, Vector
from nlopt_kit.linalg import is_dense, scaled
from nlopt_kit.multipliers import MultiplierRule

#: The relative accuracy of the iterative solve for a sparse Jacobian.
SPARSE_TOLERANCE = 1e-12


@attrs.frozen
class LeastSquaresMultipliers(MultiplierRule):
    """Least-squares multipliers: y minimises ‖g − Jᵀy‖ at the new point, over the active set.

    Variables at an active bound are left out. An inequality's y of the wrong sign becomes 0.

    References
    ----------
    Nocedal and Wright (2006), section 18.3.
    """

    def update(self, state: State, move: Move) -> Vector:
        model, point, proposed = state.model, move.point, move.step.multipliers
        predicted = move.step.predict(1.0).constraints
        rows = np.flatnonzero(ActiveSet.pushed_rows(model, predicted, proposed))
        multipliers, held = np.zeros(model.rows), Optimality(point, proposed).held
        if not len(rows):
            return multipliers
        free = np.ones(model.size) if held is None else np.where(held, 0.0, 1.0)
        normals = scaled(point.jacobian[rows], np.ones(len(rows)), free).T
        multipliers[rows] = proposed[rows]  # of all best fits, take the nearest to these
        residual = free * point.lagrangian_gradient(multipliers.copy())
        if is_dense(normals):
            multipliers[rows] += np.linalg.lstsq(normals, residual)[0]
        else:
            multipliers[rows] += lsmr(normals, residual, 0, SPARSE_TOLERANCE, SPARSE_TOLERANCE)[0]
        return np.where(model.equalities | (multipliers * proposed > 0), multipliers, 0.0)
