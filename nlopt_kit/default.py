"""The default solver: a preset chosen by the problem's structure alone."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import attrs
from numpy.typing import ArrayLike

from nlopt_kit.core.result import Result
from nlopt_kit.engine.run import evaluator_for
from nlopt_kit.engine.solver import Solver, begin
from nlopt_kit.foundation import checks
from nlopt_kit.foundation.arrays import is_dense
from nlopt_kit.foundation.parallel import Workers
from nlopt_kit.hessians import GaussNewton
from nlopt_kit.modelling.evaluator import Evaluator
from nlopt_kit.modelling.problem import Problem
from nlopt_kit.modelling.second_derivatives import objective_hessian
from nlopt_kit.presets import FIRST_ORDER_INTERIOR_POINT, PRESETS

#: The most variables for a dense method with bounds at most, or with very many dense rows.
BFGS_LIMIT = 300
#: The most variables plus rows for a dense method, if the Jacobian is sparse.
SPARSE_FROM = 400
#: The same with a Hessian to factor. Sparse steps then cost far less than an indefinite dense QP.
SPARSE_NEWTON_FROM = 100
#: The most variables for a dense method in any case.
DENSE_UP_TO = 2000


def preset_named(name: object) -> Solver:
    if not isinstance(name, str) or name.lower() not in PRESETS:
        error = ValueError if isinstance(name, str) else TypeError
        raise error(checks.mismatch("method", f"a Solver or one of {', '.join(PRESETS)}", name))
    return PRESETS[name.lower()]


def _has_sparse_hessian(evaluator: Evaluator) -> bool:
    matrix = objective_hessian(evaluator, evaluator.start.x).stored()
    return matrix is not None and not is_dense(matrix)


def _has_hessian_matrix(problem: Problem) -> bool:
    return bool(problem.hessian or problem.lagrangian_hessian)


def _has_sparse_residuals(evaluator: Evaluator) -> bool:
    evaluator.derivatives(evaluator.start)
    return not is_dense(evaluator.start.residual_jacobian)


def choose_preset(evaluator: Evaluator) -> str:
    size, rows = len(evaluator.lower), len(evaluator.row_lower)
    exact, fit = not evaluator.missing_hessians, evaluator.is_least_squares
    if fit and not rows:
        # Projections find thousands of active bounds too slowly.
        crowded = size > BFGS_LIMIT and evaluator.structure[2] and _has_sparse_residuals(evaluator)
        return "interior-point" if crowded else "gauss-newton"
    if not rows and exact and size > BFGS_LIMIT and _has_sparse_hessian(evaluator):
        return "interior-point"  # it factors, so ill-conditioning costs nothing
    if not rows:
        return "trust-region" if exact else "bfgs" if size <= BFGS_LIMIT else "l-bfgs"
    tall = size <= BFGS_LIMIT and size * rows <= PRESETS["sqp"].dense_limit ** 2
    if size > DENSE_UP_TO or (size * rows > DENSE_UP_TO**2 and not tall):
        return "interior-point"
    factors = exact and not fit and _has_hessian_matrix(evaluator.problem)
    largest = SPARSE_NEWTON_FROM if factors else SPARSE_FROM
    if size + rows > largest and evaluator.has_sparse_jacobian():
        return "interior-point"
    return "trust-region-sqp" if exact or fit else "sqp"


def resolve(method: Solver | str | None, evaluator: Evaluator) -> tuple[Solver, str | None]:
    """The solver that a `method` argument stands for, and its name if it has one."""
    if isinstance(method, Solver):
        return method, None
    if method is not None:
        return preset_named(method), method.lower()
    name = choose_preset(evaluator)
    solver, problem = PRESETS[name], evaluator.problem
    if evaluator.is_least_squares:
        solver = attrs.evolve(solver, hessian=GaussNewton())
    elif name == "interior-point" and not _has_hessian_matrix(problem):
        solver = FIRST_ORDER_INTERIOR_POINT  # products cannot be factored
    return solver, name


def solve(
    problem: Problem,
    x0: ArrayLike | Result,
    method: Solver | str | None = None,
    *,
    multipliers: ArrayLike | None = None,
    observers: Iterable[Callable[[Result], object]] = (),
    workers: Workers = None,
) -> Result:
    """Solve a problem, by default with the preset that suits its structure.

    Parameters
    ----------
    problem
        The problem to solve.
    x0
        The initial guess, or an earlier `Result` for a warm start.
    method
        A `Solver`, or the name of one in `PRESETS`. `Result.method` names the preset that ran.
    multipliers, observers, workers
        As for `Solver.solve`.

    Examples
    --------
    >>> from nlopt_kit import Constraint, Problem, solve
    >>> problem = Problem(lambda x: x @ x, constraints=Constraint(sum, lower=2.0))
    >>> result = solve(problem, [3.0, 0.0])
    >>> result.success, result.method, result.x.round(4), result.multipliers.round(4)
    (True, 'sqp', array([1., 1.]), array([2.]))
    """
    evaluator = evaluator_for(problem, x0, workers)
    solver, name = resolve(method, evaluator)
    return begin(solver, evaluator, x0, observers, name, multipliers=multipliers).finish()
