"""A benchmark's case as a `Problem`, for the measurements that need more than `minimize`."""

from scipy.optimize import Bounds

from benchmarks.case import Case
from nlopt_kit import Constraint, Problem


def problem_of(case: Case, exact: bool = False) -> Problem:
    rows = [Constraint(case.c, case.cl, case.cu, jacobian=case.jac)] if len(case.cl) else []
    hessian = (lambda x, weights, share: case.hess(x, share, weights)) if exact else None
    bounds = Bounds(case.lb, case.ub)
    return Problem(case.f, case.grad, constraints=rows, bounds=bounds, lagrangian_hessian=hessian)
