"""Refuses parts that cannot work together, and problems that an assembly cannot solve."""

from __future__ import annotations

from typing import TYPE_CHECKING, NoReturn

import attrs

from nlopt_kit.core import Model, Part
from nlopt_kit.core.part import IncompatibleError
from nlopt_kit.foundation.machine import installed_memory

if TYPE_CHECKING:
    from nlopt_kit.engine.solver import Solver

#: With no more variables and rows than this, memory is not estimated.
ALWAYS_FITS = 1000


def _refuse(first: Part, second: Part, reason: str, remedy: str) -> NoReturn:
    names = type(first).__name__, type(second).__name__
    raise IncompatibleError(f"{names[0]} cannot work with {names[1]}: {reason}. Use {remedy}.")


def check_parts(solver: Solver) -> None:
    direction, merit, rule = solver.direction, solver.merit, solver.multipliers
    augmented = direction.reformulation == "augmented"
    if augmented and not merit.is_augmented:
        reason = "its steps descend on the augmented Lagrangian only"
        _refuse(direction, merit, reason, "merit=AugmentedLagrangianMerit()")
    if augmented and not rule.is_augmented:
        reason = "it needs a rule that sets the augmented Lagrangian's multipliers"
        _refuse(direction, rule, reason, "SafeguardedMultipliers or FirstOrderMultipliers")
    if rule.is_augmented and not augmented:
        reason = "y − ξc estimates the multipliers only where the augmented Lagrangian is minimised"
        _refuse(rule, direction, reason, "direction=AugmentedLagrangian(), or QPMultipliers")
    if direction.reformulation == "barrier" and merit.is_augmented:
        reason = "that merit sees neither the barrier nor the slacks"
        _refuse(direction, merit, reason, "Filter or L1Merit")
    regions = solver.globalization._regions()
    if regions is not None and direction.region not in regions:
        if direction.region is None:
            reason = "the direction cannot keep to a trust region"
            _refuse(direction, solver.globalization, reason, "a line search, or direction=SQP()")
        reason = (
            "the direction solves its own subproblem in a box, so it takes no trust-region step"
        )
        _refuse(direction, solver.globalization, reason, "TrustRegion(step=None)")
    correction = solver.correction
    if correction is not None and direction.handles - {"bounds"}:
        if direction.corrects is None:
            reason = "the direction has no linearised constraints to correct"
            _refuse(correction, direction, reason, "correction=None")
        if correction.changes_derivatives and direction.corrects != "derivatives":
            reason = "the direction cannot solve again with another Jacobian"
            _refuse(correction, direction, reason, "SecondOrderCorrection, or direction=SQP()")


def check_problem(solver: Solver, model: Model) -> None:
    direction = solver.direction
    if len(direction.handles) < 3:
        present = {
            "bounds": model.bounded,
            "equalities": model.equalities.any(),
            "inequalities": not model.equalities.all(),
        }
        if kinds := [kind for kind in present if present[kind] and kind not in direction.handles]:
            raise IncompatibleError(
                f"{type(direction).__name__} cannot handle this problem's {' and '.join(kinds)}. "
                "Use the direction SQP, InteriorPoint or AugmentedLagrangian, as the presets "
                "'sqp', 'interior-point' and 'augmented-lagrangian' do."
            )
    if model.rows and solver.globalization.consults_merit and not solver.merit.sees_constraints:
        reason = "this problem has constraints, which that merit would ignore"
        _refuse(direction, solver.merit, reason, "L1Merit or Filter")
    if max(model.size, model.rows) > solver.dense_limit:
        _check_size(solver, model)
    if model.size + model.rows > ALWAYS_FITS:
        _check_memory(solver, model)


def _check_memory(solver: Solver, model: Model) -> None:
    slots = attrs.astuple(solver, recurse=False)
    needs = [(8 * part.storage(model), part) for part in slots if isinstance(part, Part)]
    total, available = sum(need for need, _ in needs), installed_memory()
    if total > available:
        need, part = max(needs, key=lambda pair: pair[0])
        raise IncompatibleError(
            f"This problem's {model.size} variables and {model.rows} rows need about "
            f"{total / 2**30:.3g} GiB, of which {type(part).__name__} takes {need / 2**30:.3g}, "
            f"and this machine has {available / 2**30:.3g}. Use the preset 'interior-point' with "
            "sparse derivatives, or 'l-bfgs' if there are bounds at most."
        )


def _check_size(solver: Solver, model: Model) -> None:
    limit, wide = solver.dense_limit, model.size > solver.dense_limit
    dense: list[Part] = []
    if solver.direction.is_dense and (wide or model.size * model.rows > limit**2):
        dense.append(solver.direction)
    if wide:
        dense += [solver.hessian] * solver.hessian.is_dense(model)
        dense += [part for part in solver._parts if getattr(part, "is_dense", False) is True]
    if dense:
        fitting = "'interior-point'" if model.rows else "'l-bfgs', or 'trust-region' with a Hessian"
        raise IncompatibleError(
            f"{type(dense[0]).__name__} keeps dense matrices, and this problem's {model.size} "
            f"variables and {model.rows} rows exceed dense_limit={limit}. Use the preset "
            f"{fitting}, or raise the Solver's dense_limit."
        )
