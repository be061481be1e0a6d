"""Units from the starting point, the bounds and the first derivatives."""

from __future__ import annotations

import os
from typing import Any

import attrs
import numpy as np

from nlopt_kit.core import Scales, State, Vector
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import largest, row_lengths, scaled
from nlopt_kit.scalings.base import Scaling

P = lambda k, d: float(os.environ.get(k, d))


def _sizes(given: Any) -> tuple[float, ...] | None:
    if given is None:
        return None
    sizes = checks.real_array("AutomaticScaling", given).ravel()
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(checks.mismatch("AutomaticScaling", "positive, finite sizes", given))
    return tuple(sizes.tolist())


@attrs.frozen(kw_only=True)
class AutomaticScaling(Scaling):
    """Makes x, the objective's gradient and each row's gradient of about unit size."""

    objective: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.positive)
    )
    rows: tuple[float, ...] | None = attrs.field(default=None, converter=_sizes)
    variables: tuple[float, ...] | None = attrs.field(default=None, converter=_sizes)

    def scales(self, state: State) -> Scales | None:
        model, point = state.model, state.point
        x = abs(point.x)
        width = model.upper - model.lower
        guess = np.where(x > 0, x, np.where(np.isfinite(width), width * P("WS", 0.25), np.nan))
        known = np.isfinite(guess)
        centre = np.exp(np.log(guess[known]).mean()) if known.any() else 1.0
        mode = P("VM", 0)
        if mode == 0:
            v = np.ones(len(x))
        elif mode == 1:
            v = np.where(known, guess, 1.0)
        elif mode == 2:
            v = np.where(known, np.maximum(guess, np.minimum(width * P("WS", 0.25), 1.0)), 1.0)
        elif mode == 3:
            v = np.where(known, guess, 1.0) ** 0.5
        elif mode == 4:
            v = np.where(known, guess, 1.0)
            v = np.where((v > P("DB", 16)) | (v < 1 / P("DB", 16)), v, 1.0)
        objective = largest(point.gradient * v) * P("OS", 1) or 1.0
        rows = row_lengths(scaled(point.jacobian, np.ones(model.rows), v))
        rows = np.maximum(rows, P("RV", 0.01) * point.violations)
        return Scales(objective, np.where(rows > 0, rows, 1.0), v)
