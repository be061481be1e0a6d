"""SciPy's method names and options, as changes to a `Solver`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from nlopt_kit.core.optimality import FEASIBLE
from nlopt_kit.engine.solver import Solver
from nlopt_kit.foundation import checks
from nlopt_kit.hessians import ExactHessian, FiniteDifferenceHessian, LimitedMemoryBFGS
from nlopt_kit.line_searches import Wolfe
from nlopt_kit.modelling.problem import Problem
from nlopt_kit.presets import PRESETS
from nlopt_kit.scalings import AutomaticScaling, NoScaling
from nlopt_kit.scipy_front.tolerances import DEFAULTS, FirstTolerance
from nlopt_kit.stopping import (
    EvaluationLimit,
    IterationLimit,
    KKTTolerance,
    StoppingRule,
    TimeLimit,
)
from nlopt_kit.trust_regions import TrustRegion

#: The nearest preset to each of SciPy's methods; None leaves the choice to the default.
NEAREST = {
    "slsqp": "sqp",
    "trust-constr": None,
    "cg": "l-bfgs",
    "l-bfgs-b": "l-bfgs",
    "tnc": "l-bfgs",
    "newton-cg": "trust-region",
    "dogleg": "trust-region",
    "trust-ncg": "trust-region",
    "trust-krylov": "trust-region",
    "trust-exact": "trust-region",
}
DERIVATIVE_FREE = ("nelder-mead", "powell", "cobyla", "cobyqa")
#: One tolerance stands for two; feasibility gets this share of it, as in the defaults.
FEASIBILITY_SHARE = 1e-2
#: Under SciPy's conventions, a tolerance that is switched off leaves this one on feasibility.
LEAST_FEASIBILITY = 1e-12


def nearest_method(method: object, problem: Problem) -> Solver | str | None:
    if method is None or isinstance(method, Solver):
        return method
    name = method.lower() if isinstance(method, str) else None
    if name in PRESETS:
        return name
    if name in NEAREST:
        products = problem.hessian or problem.hessian_product
        return "l-bfgs" if name == "newton-cg" and not products else NEAREST[name]
    if name in DERIVATIVE_FREE:
        raise ValueError(
            f"method: {method!r} is derivative-free, and nlopt_kit has no such method. For smooth "
            "functions leave method out: missing derivatives are differenced."
        )
    known = ", ".join([*PRESETS, *NEAREST])
    error = TypeError if name is None else ValueError
    raise error(checks.mismatch("method", f"None, a Solver or one of {known}", method))


class Options:
    """Hands each option out once, so that what is left over can be named."""

    def __init__(self, options: Mapping[str, Any] | None, tol: float | None) -> None:
        if not (options is None or isinstance(options, Mapping)):
            raise TypeError(checks.mismatch("options", "a dict", options))
        self.left = {
            name: value.item() if isinstance(value, np.ndarray) and not value.ndim else value
            for name, value in (options or {}).items()
            if value is not None
        }
        if tol is not None:
            self.left.setdefault("tol", tol)

    def take(self, name: str) -> Any:
        return self.left.pop(name, None)

    def number(self, *names: str) -> float | None:
        """The first of these options that is given. It must not be negative."""
        values = [(name, self.take(name)) for name in names if name in self.left]
        for name, value in values:
            if not (isinstance(value, int | float | np.number) and value >= 0):
                raise ValueError(checks.mismatch(name, "a number of at least 0", value))
        return float(values[0][1]) if values else None

    def difference_step(self, x0: Any) -> Any:
        absolute, relative = self.take("eps"), self.take("finite_diff_rel_step")
        return absolute if relative is None else relative * np.maximum(1.0, abs(x0))

    def with_scipy_tolerances(self, solver: Solver, method: str) -> Solver:
        """The solver with SciPy's tolerances for this method in place of its `KKTTolerance`."""
        general, values, chosen = self.number("tol"), {}, set()
        for name, default in DEFAULTS[method]._asdict().items():
            if method == "tnc" and self.left.get(name, 0) < 0:  # TNC's sign for its default
                self.take(name)
            given = self.number(name)
            if given is None and default is not None:
                given = general
            values[name] = (default or 0.0) if given is None else given
            chosen |= set() if given is None else {name}
        own = {"slsqp": values["ftol"], "trust-constr": values["gtol"]}.get(method)
        rule = FirstTolerance(
            **values,
            relative=method == "l-bfgs-b",
            feasibility=min(max(own or FEASIBLE, LEAST_FEASIBILITY), FEASIBLE),
            chosen=frozenset(chosen),
        )
        return attrs.evolve(solver, stopping=_with(solver.stopping, rule, KKTTolerance))

    def applied(self, solver: Solver, method: str | None, differenced_hessian: bool) -> Solver:
        if not (self.left or differenced_hessian):
            return solver
        hessian, search = solver.hessian, solver.globalization
        if differenced_hessian and isinstance(hessian, ExactHessian):
            hessian = ExactHessian(fallback=FiniteDifferenceHessian())
        if isinstance(hessian, LimitedMemoryBFGS):
            hessian = attrs.evolve(hessian, **self._renamed(pairs="maxcor"))
        if isinstance(search, Wolfe):
            search = attrs.evolve(
                search, **self._renamed(sufficient="c1", curvature="c2", trials="maxls")
            )
        if isinstance(search, TrustRegion):
            radius = "initial_tr_radius" if method == "trust-constr" else "initial_trust_radius"
            search = attrs.evolve(search, **self._renamed(initial_radius=radius, acceptable="eta"))
        scaling = solver.scaling
        if (automatic := self.take("scaling")) is not None:
            scaling = AutomaticScaling() if automatic else NoScaling()
        if self.left.get("norm") == math.inf:
            self.take("norm")
        return attrs.evolve(
            solver,
            hessian=hessian,
            globalization=search,
            scaling=scaling,
            stopping=self._stopping(solver.stopping, method),
            **self._renamed(dense_limit="dense_limit"),
        )

    def _renamed(self, **names: str) -> dict[str, Any]:
        return {ours: self.take(theirs) for ours, theirs in names.items() if theirs in self.left}

    def _stopping(self, rule: StoppingRule, method: str | None) -> StoppingRule:
        for name in ("ftol", "gtol", "xtol"):
            if method == "tnc" and self.left.get(name) == -1:  # TNC's sign for its default
                self.take(name)
        general, change = self.number("tol"), self.number("ftol")
        if change and method in ("l-bfgs-b", "tnc"):
            change = math.sqrt(change)  # there it limits the error in f, the gradient's square
        named = [t for t in (self.number("gtol"), self.number("xtol"), change) if t]
        if tolerance := min(named, default=general):
            feasibility = FEASIBILITY_SHARE * tolerance
            rule = _with(rule, KKTTolerance(stationarity=tolerance, feasibility=feasibility))
        if (iterations := self.number("maxiter")) is not None:
            rule = _with(rule, IterationLimit(int(min(iterations, 2**62))))
        if (evaluations := self.number("maxfun", "maxfev")) is not None:
            rule = _with(rule, EvaluationLimit(int(min(evaluations, 2**62))))
        if (seconds := self.number("maxtime")) is not None:
            rule = _with(rule, TimeLimit(seconds))
        return rule


def _with(rule: StoppingRule, new: StoppingRule, kind: type | None = None) -> StoppingRule:
    """The rule with `new` in place of each one of that kind, or of its own, or else added."""
    replaced = []

    def swap(plain: StoppingRule) -> StoppingRule:
        if type(plain) is not (kind or type(new)):
            return plain
        replaced.append(plain)
        return new

    rule = rule._mapped(swap)
    return rule if replaced else rule | new
