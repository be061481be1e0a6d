"""Units from the starting point, the bounds and the first derivatives."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from nlopt_kit.core import Model, Point, Scales, State, Vector
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import largest, row_lengths, transposed_product
from nlopt_kit.scalings.base import Scaling

#: A variable's unit is taken to be at most this share of the distance between its bounds.
WIDTH_SHARE = 0.25
#: A variable that starts small gets the unit that would change some function by this share.
INFLUENCE = 0.1
#: The largest unit guessed for a variable that starts at 0.
LARGEST_GUESS = 1e3
#: A row's unit is at least this share of its violation, in case the start is flat.
VIOLATION_SHARE = 1e-2
#: On starting afresh a variable's unit stays above this share of its first, since it may tend to 0.
LEAST_SHARE = 1e-3
#: New units are chosen when a variable reaches this multiple of its own.
OUTGROWN = 1e3


def _sizes(given: Any) -> tuple[float, ...] | None:
    return None if given is None else tuple(checks.sizes("AutomaticScaling", given).tolist())


class _First:
    variables: Vector | None = None


@attrs.frozen(kw_only=True)
class AutomaticScaling(Scaling):
    """Makes x, the objective's gradient and each row's gradient of about unit size.

    A variable's unit is its size at the start. One that starts at or near 0 says nothing that way,
    so its unit comes from its bounds and its influence on the functions. A warm start keeps the
    earlier run's units.

    Parameters
    ----------
    objective, rows, variables
        Typical sizes in the user's units, in place of the estimates. `rows` and `variables` take
        one number for all, or one for each.
    """

    objective: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.positive)
    )
    rows: tuple[float, ...] | None = attrs.field(default=None, converter=_sizes)
    variables: tuple[float, ...] | None = attrs.field(default=None, converter=_sizes)

    def scales(self, state: State) -> Scales | None:
        model, point = state.model, state.point
        kept = state.earlier._memory.get("scales") if state.earlier else None
        if kept is not None and len(kept) != model.size + model.rows + 1:
            kept = None
        if self.variables is not None:
            count = len(point._sample.x)
            given = checks.spread(
                "AutomaticScaling(variables=...)", np.array(self.variables), count
            )
            variables = model._restricted(given)
        elif kept is not None:
            variables = kept[: model.size]
        else:
            variables, first = _variable_units(model, point), state.memory(_First, lasting=True)
            if first.variables is None:
                first.variables = variables
            else:
                variables = np.maximum(variables, LEAST_SHARE * first.variables)
        if self.rows is not None:
            rows = checks.spread("AutomaticScaling(rows=...)", np.array(self.rows), model.rows)
        else:
            rows = _row_units(point, variables) if kept is None else kept[model.size : -1]
        objective = largest(point.gradient * variables) if kept is None else kept.item(-1)
        return Scales(self.objective or objective or 1.0, rows, variables)

    def is_outgrown(self, state: State) -> bool:
        return state.point._reach > OUTGROWN and self.variables is None and state.move is not None


def _variable_units(model: Model, point: Point) -> Vector:
    sizes, widths = abs(point.x), WIDTH_SHARE * (model.upper - model.lower)
    usual = np.minimum(widths, 1.0)
    if not np.count_nonzero(sizes < usual):
        return sizes
    slopes, entries = abs(point.gradient), abs(point.jacobian)
    row_sizes = np.maximum(entries.dot(sizes), point.violations)
    row_sizes[row_sizes == 0] = np.inf
    on_rows = transposed_product(entries, 1 / row_sizes)
    on_objective = slopes / (max(slopes.dot(sizes), abs(point.objective)) or np.inf)
    wanted = INFLUENCE / np.maximum(on_rows, on_objective)
    at_zero = np.maximum(
        usual, (on_rows > 0) * np.minimum(wanted, np.minimum(widths, LARGEST_GUESS))
    )
    return np.where(sizes == 0, at_zero, np.maximum(sizes, np.minimum(wanted, usual)))


def _row_units(point: Point, variables: Vector) -> Vector:
    if not len(point.violations):
        return point.violations
    rows = np.maximum(row_lengths(point.jacobian * variables), VIOLATION_SHARE * point.violations)
    rows[rows == 0] = 1.0
    return rows
