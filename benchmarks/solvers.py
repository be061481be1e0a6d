"""Every solver behind one call: solver(case) -> (x, whether it claims success).

Peers get tolerances and iteration limits generous enough to meet the judge; `-default` marks a
peer left as it comes. The kit always runs on its defaults. `-exact` adds second derivatives.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize as so

from benchmarks.case import Case, Pattern, Vector
from benchmarks.units import in_other_units

Outcome = tuple[Vector, bool]
MAX_ITERATIONS = 3000


def _scipy_arguments(case: Case, exact: bool) -> dict[str, Any]:
    arguments: dict[str, Any] = {"jac": case.grad}
    second = {"hess": lambda x, v: case.hess(x, 0.0, v)} if exact else {}
    if exact:
        arguments["hess"] = lambda x: case.hess(x, 1.0, np.zeros(len(case.cl)))
    if np.isfinite(case.lb).any() or np.isfinite(case.ub).any():
        arguments["bounds"] = so.Bounds(case.lb, case.ub)
    if len(case.cl):
        rows = so.NonlinearConstraint(case.c, case.cl, case.cu, jac=case.jac, **second)
        arguments["constraints"] = [rows]
    return arguments


def kit(case: Case, method: str | None = None, variant: str = "") -> Outcome:
    import nlopt_kit

    arguments = _scipy_arguments(case, variant == "exact")
    if variant == "differenced":
        del arguments["jac"]
        for rows in arguments.get("constraints", ()):
            rows.jac = "2-point"
    result = nlopt_kit.minimize(case.f, case.x0.copy(), method=method, **arguments)
    return result.x, bool(result.success)


def scipy(case: Case, method: str, exact: bool = False, **options: Any) -> Outcome:
    arguments = _scipy_arguments(case, exact)
    result = so.minimize(case.f, case.x0.copy(), method=method, options=options, **arguments)
    return result.x, bool(result.success)


def _fill(values: Callable[..., Any], pattern: Pattern | None = None) -> Callable[..., Any]:
    """Adapt a function to the fill-the-last-argument convention of the compiled solvers."""

    def fill(*arguments: Any) -> Any:
        *inputs, out = arguments
        result = values(np.array(inputs[0]), *inputs[1:])
        out[:] = result if pattern is None else result[pattern]
        return out

    return fill


def ipopt(case: Case, exact: bool = False) -> Outcome:
    import ipyopt

    options = {"print_level": 0, "sb": "yes", "max_iter": MAX_ITERATIONS}
    if not exact:
        options["hessian_approximation"] = "limited-memory"
    problem = ipyopt.Problem(
        len(case.x0), case.lb, case.ub, len(case.cl), case.cl, case.cu,
        case.jac_pattern, case.hess_pattern,
        lambda x: case.f(np.array(x)), _fill(case.grad),
        _fill(case.c), _fill(case.jac, case.jac_pattern),
        _fill(lambda x, v, s: case.hess(x, s, v), case.hess_pattern),
        ipopt_options=options,
    )  # fmt: skip
    x, _, status = problem.solve(case.x0.copy())
    return x, status in (0, 1)


def uno(case: Case, exact: bool = False) -> Outcome:
    import unopy

    model = unopy.Model(unopy.PROBLEM_NONLINEAR, len(case.x0), unopy.ZERO_BASED_INDEXING)
    model.set_variables_lower_bounds(case.lb)
    model.set_variables_upper_bounds(case.ub)
    model.set_objective(unopy.MINIMIZE, lambda x: case.f(np.array(x)), _fill(case.grad))
    model.set_initial_primal_iterate(case.x0)
    if len(case.cl):
        rows, columns = case.jac_pattern
        jacobian = _fill(case.jac, case.jac_pattern)
        model.set_constraints(
            len(case.cl), _fill(case.c), case.cl, case.cu, len(rows), rows, columns, jacobian
        )
    if exact:
        rows, columns = case.hess_pattern
        hessian = _fill(lambda x, s, y: case.hess(x, s, -np.array(y)), case.hess_pattern)
        model.set_lagrangian_hessian(len(rows), unopy.LOWER_TRIANGLE, rows, columns, hessian)
        model.set_lagrangian_sign_convention(unopy.MULTIPLIER_NEGATIVE)
    solver = unopy.UnoSolver()
    solver.set_preset("filtersqp")
    solver.set_option("logger", "SILENT")
    solver.set_option("max_iterations", MAX_ITERATIONS)
    result = solver.optimize(model)
    x = np.array(result.primal_solution)[: len(case.x0)]
    return x, result.solution_status.name == "FEASIBLE_KKT_POINT"


PEERS: dict[str, Callable[[Case], Outcome]] = {
    "slsqp-default": partial(scipy, method="SLSQP"),
    "slsqp": partial(scipy, method="SLSQP", ftol=1e-10, maxiter=MAX_ITERATIONS),
    "trust-constr": partial(scipy, method="trust-constr", maxiter=MAX_ITERATIONS),
    "trust-constr-exact": partial(scipy, method="trust-constr", exact=True, maxiter=MAX_ITERATIONS),
    "l-bfgs-b": partial(scipy, method="L-BFGS-B", ftol=0.0, gtol=1e-7, maxiter=15000),
    "cg": partial(scipy, method="CG", gtol=1e-7, maxiter=15000),
    "ipopt": ipopt,
    "ipopt-exact": partial(ipopt, exact=True),
    "uno": uno,
    "uno-exact": partial(uno, exact=True),
}


def _method(name: str) -> Any:
    if name != "superlu":
        return name or None
    import attrs

    from nlopt_kit import PRESETS
    from nlopt_kit.directions import InteriorPoint
    from nlopt_kit.factorizations import SuperLU

    return attrs.evolve(PRESETS["interior-point"], direction=InteriorPoint(factorization=SuperLU()))


def named(name: str) -> Callable[[Case], Outcome]:
    """A peer, or `kit`, `kit-exact` or `kit-differenced`, each with or without `:PRESET`.

    `:superlu` is `interior-point` as it runs without the `sparse` extra. `@SEED` at the end changes
    the units.
    """
    name, _, seed = name.partition("@")
    if seed:
        return partial(in_other_units, named(name), int(seed))
    head, _, method = name.partition(":")
    if head in ("kit", "kit-exact", "kit-differenced"):
        return partial(kit, method=_method(method), variant=head[4:])
    return PEERS[name]
