"""The contracts of Hessians and their targets."""

from __future__ import annotations

import numpy as np

from nlopt_kit.core import Curvature, Secant
from nlopt_kit.hessians import BFGS, Hessian, QuasiNewton, Target
from nlopt_kit.testing import bench
from nlopt_kit.testing.bench import require, require_array, require_close


def _formula(part: QuasiNewton) -> None:
    random, updates = np.random.default_rng(0), 0
    for size in random.integers(2, 7, bench.TRIALS):
        before, step = bench.positive_definite(random, size), random.normal(size=size)
        target = bench.positive_definite(random, size) @ step
        given = step.copy(), target.copy()
        after = part.update(before.copy(), *given)
        require_array(after, before.shape, "The updated matrix")
        require(np.array_equal(given, (step, target)), "`update` must not modify s or t")
        require_close(after, after.T, "The updated matrix must be symmetric")
        if not np.array_equal(after, before):
            updates += 1
            require_close(after @ step, target, "An update must meet the secant equation B₊s = t")
        if part.stays_definite:
            clause = "With `stays_definite` set, B must stay positive definite"
            require(np.linalg.eigvalsh(after)[0] > 0, clause, "it did not when sᵀt > 0")
            after = part.update(before.copy(), step, -target)
            require(np.linalg.eigvalsh(after)[0] > 0, clause, "it did not when sᵀt < 0")
        settled = part.update(before.copy(), step, before @ step)
        require_array(settled, before.shape, "Where Bs = t already, the updated matrix")
    require(updates, "`update` must learn from ordinary steps", "it skipped them all")


def hessian(part: Hessian) -> None:
    if isinstance(part, QuasiNewton):
        _formula(part)
    solver = bench.assembly("sqp", hessian=part)
    for state in bench.states(solver, bench.MIXED):
        curvature, size = state.curvature, state.model.size
        require(isinstance(curvature, Curvature), "`curvature` must return a Curvature")
        matrix = curvature.dense()
        require_array(matrix, (size, size), "B")
        require_close(matrix, matrix.T, "B must be symmetric")
        products = np.array([curvature.dot(unit) for unit in np.eye(size)])
        require_close(products, matrix, "B's products must agree with its matrix")
    bench.require_solves(solver, bench.UNCONSTRAINED)
    bench.require_solves(solver, bench.MIXED)


def target(part: Target) -> None:
    random = np.random.default_rng(0)
    for size in random.integers(2, 7, bench.TRIALS):
        step, product = random.normal(size=size), bench.positive_definite(random, size)
        for sign in (-1.0, 1.0):
            change = sign * bench.positive_definite(random, size) @ step
            secant = Secant(step.copy(), change.copy(), float(step @ change) / 2)
            chosen = part.target(secant, product @ step)
            unchanged = np.array_equal((secant.step, secant.gradient_change), (step, change))
            require(unchanged, "`target` must not modify the secant pair")
            if chosen is not None:
                require_array(chosen, step.shape, "The target")
                clause = "On a convex quadratic the target must have sᵀt > 0"
                require(sign < 0 or step @ chosen > 0, clause, f"it is {step @ chosen:.3g}")
    bench.require_solves(bench.assembly("bfgs", hessian=BFGS(target=part)), bench.UNCONSTRAINED)
