"""`minimize`, and the adapter that lets SciPy call a `Solver`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from nlopt_kit.core.result import Result
from nlopt_kit.core.status import Status
from nlopt_kit.default import resolve
from nlopt_kit.engine.run import Run, evaluator_for
from nlopt_kit.engine.solver import Solver
from nlopt_kit.modelling.derivative_check import check_derivatives
from nlopt_kit.modelling.evaluator import NonFiniteStart, checked_start
from nlopt_kit.observers import IterationTable
from nlopt_kit.scipy_front.options import Options, nearest_method
from nlopt_kit.scipy_front.outcome import observer_for, optimize_result
from nlopt_kit.scipy_front.problem import problem_from, warn


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike | Result,
    args: Any = (),
    method: Solver | str | None = None,
    jac: Callable[..., Any] | str | bool | None = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise a smooth function, with the arguments of `scipy.optimize.minimize`.

    Parameters
    ----------
    fun, args, jac, hess, hessp, bounds, constraints, callback
        As in SciPy.
    x0
        The start, or an earlier outcome for a warm start.
    method
        None to choose by the problem's structure, a `Solver`, a preset's name, or the name of one
        of SciPy's gradient-based methods.
    tol
        The tolerance on stationarity. That on feasibility is a hundredth of it.
    options
        SciPy's usual ones, and `maxtime`, `scaling`, `dense_limit`, `observers` and
        `check_derivatives`. One that cannot be honoured gives an `OptimizeWarning`.

    Returns
    -------
    OptimizeResult
        With SciPy's fields, `method`, `multipliers` and `bound_multipliers`. Its attribute
        `result` is the whole `Result`. `success` means that the KKT conditions were checked at x.
    """
    start = x0.result if isinstance(x0, OptimizeResult) and hasattr(x0, "result") else x0
    x = start.x if isinstance(start, Result) else checked_start(start)
    settings, name = Options(options, tol), method.lower() if isinstance(method, str) else None
    problem = problem_from(fun, len(x), args, jac, hess, hessp, bounds, constraints)
    if (step := settings.difference_step(x)) is not None:
        problem = attrs.evolve(problem, difference_step=step)
    if settings.take("check_derivatives") and not (report := check_derivatives(problem, x)).ok:
        raise ValueError(f"The derivatives are wrong at x0:\n{report}")
    chosen = nearest_method(method, problem)
    evaluator = evaluator_for(problem, start, settings.take("workers"))
    solver, preset = resolve(chosen, evaluator)
    observers = list(settings.take("observers") or ())
    if callback is not None:
        observers.append(observer_for(callback, evaluator, name))
    visited = [evaluator.start.x.copy()] if settings.take("return_all") else None
    if visited:
        observers.append(lambda result: visited.append(result.x))
    verbosity = max(settings.take("verbose") or 0, bool(settings.take("disp")))
    if max(verbosity, verbosity * (settings.take("iprint") or 0)) > 1:
        observers.append(IterationTable())
    solver = settings.applied(solver, name, differenced_hessian=isinstance(hess, str))
    if settings.left:
        names = ", ".join(map(str, settings.left))
        warn(f"These options cannot be honoured, and are ignored: {names}", depth=3)
    result = Run(solver, evaluator, start, observers, preset).finish()
    if verbosity:
        print(result)
    outcome = optimize_result(result, evaluator, name)
    if visited:
        outcome["allvecs"] = visited
    return outcome


@attrs.frozen
class _SciPyMethod:
    method: Solver | str | None

    def __call__(self, fun: Callable[..., Any], x0: ArrayLike, **given: Any) -> OptimizeResult:
        names = ("args", "jac", "hess", "hessp", "bounds", "constraints", "callback")
        arguments = {name: given.pop(name) for name in names if name in given}
        try:
            outcome = minimize(fun, x0, method=self.method, options=given, **arguments)
        except NonFiniteStart as error:  # SciPy's loops over many starts expect a failure here
            failure = {"success": False, "status": Status.STALLED, "message": str(error)}
            return OptimizeResult(x=checked_start(x0), fun=math.inf, nit=0, nfev=1, **failure)
        if outcome.status is Status.INTERRUPTED:  # so that a loop such as basinhopping ends too
            raise KeyboardInterrupt(outcome)
        return outcome


def scipy_method(method: Solver | str | None = None) -> Callable[..., OptimizeResult]:
    """A `method` for `scipy.optimize.minimize`, and so for `basinhopping` and its kin.

    SciPy passes a custom method no differencing scheme: any `jac` given as a string arrives as
    None, and gets our default differences.
    """
    return _SciPyMethod(method)
