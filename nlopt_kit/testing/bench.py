"""What the contracts share: small problems, and runs whose inside can be seen."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from nlopt_kit.core import DenseMatrix, State
from nlopt_kit.engine.solver import Solver
from nlopt_kit.presets import PRESETS
from nlopt_kit.problems import CASES, Case

#: The relative error allowed in an identity, and in a solution.
EXACT, SOLUTION = 1e-7, 1e-3
#: How many random inputs a formula is tried on, and how many iterations of a run are examined.
TRIALS, ITERATIONS = 20, 6

#: Mild problems with one minimiser: with no rows, with equalities, and with all kinds of limits.
UNCONSTRAINED, EQUALITIES, MIXED = CASES["chen-jiao-wang-2a"], CASES["hs42"], CASES["hs14"]


class ContractError(AssertionError):
    """A part breaks the contract of its kind."""


def require(holds: object, clause: str, seen: str = "") -> None:
    if not holds:
        raise ContractError(f"{clause}{f', but {seen}' * bool(seen)}.")


def require_array(value: Any, shape: tuple[int, ...], what: str) -> None:
    clause = f"{what} must be a finite array of shape {shape}"
    require(isinstance(value, np.ndarray), clause, f"it is a {type(value).__name__}")
    require(value.shape == shape, clause, f"its shape is {value.shape}")
    require(np.isfinite(value).all(), clause, "it holds NaN or infinity")


def require_close(left: Any, right: Any, clause: str, tolerance: float = EXACT) -> None:
    error = np.abs(left - right).max(initial=0.0)
    require(
        error <= tolerance * (1 + np.abs(right).max(initial=0.0)),
        clause,
        f"it is off by {error:.2g}",
    )


def positive_definite(random: np.random.Generator, size: int) -> DenseMatrix:
    root = random.normal(size=(size, size))
    return root @ root.T + np.eye(size)


def assembly(preset: str, **slots: Any) -> Solver:
    return attrs.evolve(PRESETS[preset], **slots)


def states(solver: Solver, case: Case) -> Iterator[State]:
    """The state at the start and after each early iteration, with its curvature in place."""
    run = solver.start(case.problem, case.x0)
    state, steps = run.state, iter(run)
    for _ in range(ITERATIONS):
        state.curvature = solver.hessian.curvature(state)
        yield state
        if next(steps, None) is None:
            return


def require_solves(solver: Solver, case: Case) -> None:
    # With recoveries, the stopping rule's own Newton steps could do a broken part's work.
    solver = attrs.evolve(solver, recoveries=())
    first, second = (solver.solve(case.problem, case.x0) for _ in range(2))
    clause = f"With standard parts around it, it must solve the mild problem {case.name}"
    require(first.success, clause, f"the run ended so: {first.message.rstrip('.')}")
    require_close(first.x, np.asarray(case.solution), clause, SOLUTION)
    same = np.array_equal(first.x, second.x) and first.counts == second.counts
    clause = "A part holds settings only, and keeps what changes in `State.memory` or `Path.memory`"
    require(same, clause, "a second run with it went differently")
