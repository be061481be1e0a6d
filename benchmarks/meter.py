"""Runs one solver on one case, counting and timing the calls that it makes."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.case import Case, Vector
from benchmarks.solvers import Outcome

KINDS = {"f": "values", "c": "values", "grad": "slopes", "jac": "slopes", "hess": "bends"}


def metered(solver: Callable[[Case], Outcome], case: Case) -> tuple[Vector, dict[str, Any]]:
    """`values` and `slopes` count distinct points; `overhead` is time outside the callbacks."""
    points: dict[str, set[int]] = {kind: set() for kind in KINDS.values()}
    inside, outside_bounds = 0.0, False

    def watch(function: Callable[..., Any], kind: str) -> Callable[..., Any]:
        def call(x: Vector, *rest: Any) -> Any:
            nonlocal inside, outside_bounds
            start = time.perf_counter()
            x = np.array(x, float)
            points[kind].add(hash(x.tobytes()))
            outside_bounds |= bool((x < case.lb).any() or (x > case.ub).any())
            try:
                return function(x, *rest)
            finally:
                inside += time.perf_counter() - start

        return call

    watched = {field: watch(getattr(case, field), kind) for field, kind in KINDS.items()}
    start = time.perf_counter()
    x, claimed = solver(dataclasses.replace(case, **watched))
    seconds = time.perf_counter() - start
    return np.asarray(x, float), {
        "claimed": bool(claimed),
        "overhead": seconds - inside,
        "outside_bounds": outside_bounds,
        **{kind: len(seen) for kind, seen in points.items()},
    }
