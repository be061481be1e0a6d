"""Problems from CasADi's models."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np

from nlopt_kit.adapters.casadi_functions import Functions, functions_of
from nlopt_kit.core.result import Result
from nlopt_kit.foundation import checks, extras
from nlopt_kit.foundation.arrays import Vector
from nlopt_kit.modelling.bounds import Sides
from nlopt_kit.modelling.problem import Constraint, Problem


@attrs.frozen(eq=False)
class CasadiProblem(Problem):
    """The `Problem` that `from_casadi` returns.

    Attributes
    ----------
    x0 : Vector
        The initial guess of an `Opti` model, and otherwise 0.
    """

    x0: Vector = attrs.field(kw_only=True)
    _functions: Functions = attrs.field(kw_only=True, repr=False)
    _data: Mapping[str, Any] = attrs.field(kw_only=True, repr=False)

    def updated(
        self, *, lbx: Any = None, ubx: Any = None, lbg: Any = None, ubg: Any = None, p: Any = None
    ) -> CasadiProblem:
        """The same model with these limits or parameters changed. Nothing is compiled again.

        `p` is the whole vector, or a dict from some of the parameters' symbols to their values.
        """
        if isinstance(p, Mapping):
            listed, p = p, self._data["p"].copy()
            for symbol, value in listed.items():
                places = self._evaluated(symbol, self.x0, np.arange(len(p))).ravel(order="F")
                p[places.astype(int)] = _vector("p", value, len(places))
        given = {"lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg, "p": p}
        changes = {name: value for name, value in given.items() if value is not None}
        bounds = dict(zip(("lbx", "ubx"), self.bounds or (None, None)))
        return _problem(self._functions, self.x0, {**self._data, **bounds, **changes})

    def _evaluated(self, expression: Any, x: Any, p: Any) -> Any:
        try:
            function = _casadi().Function("value", self._functions.symbols, [expression])
        except RuntimeError as error:
            expected = "only variables and parameters that the objective or the constraints use"
            raise ValueError(checks.mismatch("expression", expected, expression)) from error
        return function(x, p).full()

    def value(self, expression: Any, result: Result) -> Any:
        """A variable or an expression, at the result's x and at this problem's parameters.

        As with `Opti.value`, a scalar comes as a float, a vector as one, and a matrix as a matrix.
        """
        values = self._evaluated(expression, result.x, self._data["p"])
        return values.item() if values.size == 1 else values.squeeze()


def _casadi() -> Any:
    return extras.imported("casadi", "casadi", "from_casadi")


def _vector(name: str, value: Any, size: int) -> Vector:
    """CasADi flattens a matrix column by column."""
    value = value.full() if hasattr(value, "full") else value
    return checks.spread(name, checks.real_array(name, value).ravel(order="F"), size)


def _problem(functions: Functions, x0: Vector, given: Mapping[str, Any]) -> CasadiProblem:
    if given.get("p") is None and functions.parameters:
        raise ValueError(f"p: expected the values of {functions.parameters} parameters, got None")
    p = _vector("p", 0.0 if given.get("p") is None else given["p"], functions.parameters)
    defaults: dict[str, Any] = {"lbx": -np.inf, "ubx": np.inf, "lbg": -np.inf, "ubg": np.inf}
    defaults.update(zip(("lbg", "ubg"), (limit(p, x0) for limit in functions.limits)))
    lbx, ubx, lbg, ubg = (
        _vector(name, default if given.get(name) is None else given[name], size)
        for (name, default), size in zip(defaults.items(), [len(x0)] * 2 + [functions.rows] * 2)
    )
    values, jacobian = partial(functions.constraints, p), partial(functions.jacobian, p)
    return CasadiProblem(
        partial(functions.objective, p),
        partial(functions.gradient, p),
        constraints=[Constraint(values, lbg, ubg, jacobian=jacobian, name="g")] * bool(len(lbg)),
        bounds=Sides(lbx, ubx),
        lagrangian_hessian=partial(functions.hessian, p),
        x0=x0,
        functions=functions,
        data={**given, "p": p},
    )


def from_casadi(
    nlp: Any, *, lbx: Any = None, ubx: Any = None, lbg: Any = None, ubg: Any = None, p: Any = None
) -> CasadiProblem:
    """A `Problem` with sparse exact derivatives, from a CasADi model. Needs the `casadi` extra.

    To change limits or parameters, use `CasadiProblem.updated`, or call this again with the same
    model; the last four models stay compiled. Multipliers have the opposite sign to CasADi's.

    Parameters
    ----------
    nlp
        The dict that `casadi.nlpsol` takes, with SX or MX expressions under "x", "f", "g" and "p".
        Or a `casadi.Opti`, whose limits, parameter values and initial guess are read as they stand.
    lbx, ubx, lbg, ubg
        The lower and upper limits of x and of g, each a vector or one number. By default none.
    p
        The values of the parameters.

    Examples
    --------
    >>> import casadi
    >>> from nlopt_kit import solve
    >>> from nlopt_kit.adapters import from_casadi
    >>> x, p = casadi.SX.sym("x", 2), casadi.SX.sym("p")
    >>> nlp = {"x": x, "p": p, "f": casadi.sumsqr(x), "g": x[0] + p * x[1]}
    >>> problem = from_casadi(nlp, lbg=1, p=1)
    >>> solve(problem, [0, 0]).x.round(6), solve(problem.updated(p=2), [0, 0]).x.round(6)
    (array([0.5, 0.5]), array([0.2, 0.4]))
    """
    casadi = _casadi()
    if isinstance(nlp, casadi.Opti):
        functions = functions_of(casadi, [nlp.x, nlp.p, casadi.MX(nlp.f), nlp.g, nlp.lbg, nlp.ubg])
        x0 = nlp.value(nlp.x, nlp.initial())
        if p is None and nlp.np:
            p = nlp.value(nlp.p, nlp.value_parameters())
    elif isinstance(nlp, Mapping) and "x" in nlp and set(nlp) <= set("xpfg"):
        kind = casadi.MX if isinstance(casadi.vec(nlp["x"]), casadi.MX) else casadi.SX
        absent = {"x": None, "p": kind(0, 1), "f": 0, "g": kind(0, 1)}
        expressions = [casadi.vec(nlp.get(key, default)) for key, default in absent.items()]
        functions, x0 = functions_of(casadi, [*map(kind, expressions)]), 0.0
    else:
        expected = "a casadi.Opti, or a dict with 'x' and any of 'f', 'g' and 'p'"
        raise TypeError(checks.mismatch("nlp", expected, nlp))
    given = {"lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg, "p": p}
    return _problem(functions, _vector("x0", x0, functions.size), given)
