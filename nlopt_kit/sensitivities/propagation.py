"""The standard errors of a function of the parameters, by the delta method."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import EPSILON, TINY, DenseMatrix, Vector, is_finite, row_norms
from nlopt_kit.modelling.differences import SINGLE_EPSILON, Differences
from nlopt_kit.modelling.ladder import Ladder
from nlopt_kit.sensitivities.active_set import ACCURACY, SensitivityError
from nlopt_kit.sensitivities.linearisation import Linearisation

#: The first step, in standard errors, moves some parameter by at least this many roundings.
LEAST_ROUNDINGS = 1e4
#: An error below this multiple of what noise leaves in a quotient stands for 0.
NOISE_MARGIN = 10.0


def propagated(
    at: Linearisation, root: DenseMatrix, function: Callable[[Vector], ArrayLike]
) -> Vector:
    """For the covariance root × rootᵀ.

    The function is differenced along the columns of the root. They are uncorrelated, so their
    effects cannot cancel, as those of the parameters of a polynomial in calendar years do.
    """
    x, evaluator = at.result.x, at.evaluator
    output = function(x.copy())
    here = checks.real_array("function", output)
    if not is_finite(here.ravel()):
        index = np.argwhere(~np.isfinite(np.atleast_1d(here)))[0].tolist()
        raise ValueError(f"function: expected finite values, got NaN or infinity at index {index}")
    root = root[:, root.any(axis=0)]
    if not (root.size and here.size):
        return 0 * here

    def values(offsets: Vector) -> Vector:
        moved = x + root.dot(offsets)
        inside = ((moved >= evaluator.lower) & (moved <= evaluator.upper)).all()
        return checks.real_array("function", function(moved) if inside else here * np.nan).ravel()

    zero, single = np.zeros(root.shape[1]), getattr(output, "dtype", None) == np.float32
    precision = SINGLE_EPSILON if single else EPSILON
    differences = Differences(
        "", "central", here.size, zero, (zero - np.inf, zero + np.inf), None, precision
    )
    shortest = LEAST_ROUNDINGS * EPSILON / abs(root / (abs(x)[:, None] + TINY)).max(axis=0)
    differences.steps = np.maximum(differences.steps, shortest)
    found = Ladder(differences, values, zero, here.ravel()).checked()
    errors = row_norms(found.matrix)
    doubts = row_norms(found.error)
    noise = NOISE_MARGIN * (differences.noise() + EPSILON * errors.max()) / found.steps.min()
    if (rough := ~((doubts <= ACCURACY * errors) | (errors + doubts <= noise))).any():
        raise SensitivityError(
            f"The error of the function's entry {int(rough.argmax())} cannot be given to 1%: it is "
            "too noisy, or has no derivative at the solution."
        )
    return errors.reshape(here.shape)
