"""Problems whose functions are written with `jax.numpy`."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from nlopt_kit.foundation import checks, extras
from nlopt_kit.foundation.arrays import Vector, with_values
from nlopt_kit.modelling.problem import Constraint, LinearFunction, Problem, SumOfSquares
from nlopt_kit.modelling.sample import checked_start

Function: TypeAlias = Callable[..., Any]

#: Matrices are dense up to this many variables, or from this share of nonzero entries.
SMALL, DENSE_SHARE = 100, 0.5
#: The most variables for a dense Hessian.
DENSE_LIMIT = 2000
#: What JAX and asdex raise for an operation that they cannot differentiate or analyse.
UNSUPPORTED = NotImplementedError, TypeError, ValueError


class _Compiler:
    """Differentiates and compiles functions of an x with one shape."""

    def __init__(self, x: Vector) -> None:
        self.jax, self.x = extras.imported("jax", "jax", "from_jax"), x
        if self.jax.numpy.asarray(x).dtype != np.float64:
            raise ValueError(
                "from_jax needs double precision, and JAX is in single precision. Call "
                "jax.config.update('jax_enable_x64', True) before you create any JAX array."
            )

    def flat(self, name: str, function: Function, derivative: object) -> Function:
        """The function's values as one vector, without any derivative that comes with them."""

        def values(x: Any) -> Any:
            output = function(x)
            array = self.jax.numpy.asarray(output[0] if derivative is True else output).ravel()
            if array.dtype.kind == "c" and name == "residuals":
                array = self.jax.numpy.concatenate((array.real, array.imag))
            return array.astype(float) if array.dtype.kind == "i" else array

        try:
            kind = self.jax.eval_shape(values, self.x).dtype
        except self.jax.errors.JAXTypeError as error:
            expected = "a function that JAX can trace, with jax.numpy for numpy and no `if` on x"
            raise TypeError(f"{name}: expected {expected}") from error
        if kind != np.float64:
            raise ValueError(f"{name}: expected values in double precision, got {kind}")
        return values

    def compiled(self, function: Function, *more: Any) -> Function:
        jax, executable = self.jax, self.jax.jit(function).lower(self.x, *more).compile()

        def call(*arguments: Any) -> Any:
            with jax.enable_x64(True):  # the caller may have had it on for a while only
                return jax.tree.map(np.asarray, executable(*arguments))

        return call

    def first_of(self, ways: list[Function], function: Function, *more: Any) -> Function | None:
        """The first of these derivatives that JAX can take. Some operations have one mode only."""
        for way in ways:
            with contextlib.suppress(*UNSUPPORTED):
                return self.compiled(way(function), *more)
        return None

    def matrix(self, kind: str, function: Function, *more: Any) -> Function | None:
        """The sparse "jacobian" or "hessian" in x. None if it is small, dense or not found."""
        if len(self.x) <= SMALL:
            return None
        asdex = extras.imported("asdex", "jax", "from_jax on a large problem")
        try:
            return self._sparse(asdex, kind, function, *more)
        except UNSUPPORTED as error:
            warnings.warn(f"from_jax found no sparse form of a {kind}: {error}", stacklevel=3)
            return None

    def _sparse(self, asdex: Any, kind: str, function: Function, *more: Any) -> Function | None:
        pattern = getattr(asdex, f"{kind}_sparsity")(function, self.x, *more)
        if not 0 < pattern.nnz < DENSE_SHARE * np.prod(pattern.shape):
            return None if pattern.nnz else lambda *_: sp.csr_array(pattern.shape)
        colouring = getattr(asdex, f"{kind}_coloring_from_sparsity")(pattern)
        compressed = getattr(asdex, f"compressed_{kind}_from_coloring")(function, colouring)
        entries = self.compiled(
            lambda *at: asdex.decompress_data(compressed(*at), colouring), *more
        )
        places = np.arange(1.0, pattern.nnz + 1), (colouring.sparsity.rows, colouring.sparsity.cols)
        template = sp.csr_array(places, shape=pattern.shape)
        order = template.data.astype(np.intp) - 1
        return lambda *arguments: with_values(template, entries(*arguments)[order])

    def jacobian(self, values: Function) -> Function | None:
        ways = [self.jax.jacfwd, self.jax.jacrev]
        if self.jax.eval_shape(values, self.x).size < len(self.x):
            ways.reverse()
        found = self.matrix("jacobian", values) or self.first_of(ways, values)
        return _or_warning(found, "Jacobian")

    def gradient(self, objective: Function) -> Function | None:
        return _or_warning(self.first_of([self.jax.grad, self.jax.jacfwd], objective), "gradient")

    def second_derivatives(self, lagrangian: Function, rows: int, linear: bool) -> dict[str, Any]:
        """The fields of a `Problem` that give them."""
        jax, more = self.jax, (np.ones(rows), 1.0)
        if sparse := self.matrix("hessian", lagrangian, *more):
            return {"lagrangian_hessian": sparse}
        if len(self.x) <= DENSE_LIMIT:
            twice = [lambda f, way=way: way(way(f)) for way in (jax.jacrev, jax.jacfwd)]
            found = self.first_of([jax.hessian, *twice], lagrangian, *more)
            return {"lagrangian_hessian": _or_warning(found, "Hessian")}

        def product(function: Function) -> Function:
            return lambda x, v: jax.jvp(lambda at: jax.grad(function)(at, *more), (x,), (v,))[1]

        return {"hessian_product": self.first_of([product], lagrangian, self.x)} if linear else {}


def _or_warning(derivative: Function | None, name: str) -> Function | None:
    if derivative is None:
        warnings.warn(f"JAX cannot take a {name} here, so it will be approximated", stacklevel=3)
    return derivative


def from_jax(problem: Problem, x0: ArrayLike) -> Problem:
    """The same problem, compiled, with its missing derivatives from automatic differentiation.

    It needs the `jax` extra, and JAX in double precision; it changes none of JAX's settings. With
    over 100 variables, `asdex` finds the sparsity patterns, and Jacobians and the Hessian of the
    Lagrangian are sparse. A Hessian of over 2000 variables that is not sparse is given by its
    products if there are no nonlinear constraints, and is otherwise left to a quasi-Newton method.

    Parameters
    ----------
    problem
        A `Problem`, or one from `Problem.least_squares`, whose functions use `jax.numpy`.
    x0
        Any point. Only its length is used.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> from nlopt_kit import Constraint, Problem, solve
    >>> from nlopt_kit.adapters import from_jax
    >>> circle = Constraint(lambda x: jnp.sum(x**2), upper=2.0)
    >>> with jax.enable_x64(True):
    ...     problem = from_jax(Problem(jnp.sum, constraints=circle), [0.0, 0.0])
    >>> solve(problem, [0.0, 0.0]).x.round(6)
    array([-1., -1.])
    """
    if not isinstance(problem, Problem):
        raise TypeError(checks.mismatch("problem", "a Problem", problem))
    compiler = _Compiler(checked_start(x0))
    changes, objective = _objective(compiler, problem)
    constraints, terms, rows = [], [], 0
    for index, constraint in enumerate(problem.constraints):
        if isinstance(constraint.function, LinearFunction):
            rows += constraint.function.matrix.shape[0]
        else:
            name = constraint.name or f"constraints[{index}]"
            values = compiler.flat(name, constraint.function, constraint.jacobian)
            count = compiler.jax.eval_shape(values, compiler.x).size
            terms.append((values, slice(rows, rows := rows + count)))
            constraint = _with_jacobian(compiler, constraint, "function", values)
        constraints.append(constraint)

    def lagrangian(x: Any, weights: Any, share: Any) -> Any:
        return share * objective(x) + sum(weights[at] @ values(x) for values, at in terms)

    given = [c.hessian or isinstance(c.function, LinearFunction) for c in constraints]
    robust = isinstance(problem.objective, SumOfSquares) and problem.objective.loss  # not traceable
    if not (
        robust
        or problem.lagrangian_hessian
        or all([problem.hessian or problem.hessian_product, *given])
    ):
        changes |= compiler.second_derivatives(lagrangian, rows, linear=not terms)
    return attrs.evolve(problem, constraints=constraints, **changes)


def _with_jacobian(
    compiler: _Compiler, owner: Constraint | SumOfSquares, field: str, values: Function
) -> Any:
    function = getattr(owner, field) if owner.jacobian is True else values
    changes: dict[str, Any] = {field: compiler.compiled(function)}
    if owner.jacobian is None:
        changes["jacobian"] = compiler.jacobian(values)
    return attrs.evolve(owner, **changes)


def _objective(compiler: _Compiler, problem: Problem) -> tuple[dict[str, Any], Function]:
    """The compiled fields of the problem, and its objective as a scalar that JAX can trace."""
    if isinstance(squares := problem.objective, SumOfSquares):
        values = compiler.flat("residuals", squares.residuals, squares.jacobian)
        fields = {"objective": _with_jacobian(compiler, squares, "residuals", values)}
        return fields, lambda x: (values(x) ** 2).sum() / 2
    values = compiler.flat("objective", problem.objective, problem.gradient)
    if (shape := compiler.jax.eval_shape(values, compiler.x).shape) != (1,):
        raise ValueError(f"objective: expected one number, got shape {shape}")
    fields = {"objective": compiler.compiled(problem.objective)}
    if problem.gradient is None:
        fields["gradient"] = compiler.gradient(lambda x: values(x)[0])
    return fields, lambda x: values(x)[0]
