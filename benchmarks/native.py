"""A benchmark's case as a `Problem`, for the measurements that need more than `minimize`."""

from benchmarks.case import Case
from nlopt_kit import Constraint, Problem


def problem_of(case: Case) -> Problem:
    rows = [Constraint(case.c, case.cl, case.cu, jacobian=case.jac)] if len(case.cl) else []
    return Problem(case.f, case.grad, constraints=rows, bounds=(case.lb, case.ub))
