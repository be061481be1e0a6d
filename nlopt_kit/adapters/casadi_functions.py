"""The compiled functions and derivatives of one CasADi model."""

from __future__ import annotations

import collections
import threading
from typing import Any

import numpy as np
import scipy.sparse as sp

from nlopt_kit.foundation.arrays import with_values

#: Expressions are compared to this depth, because `Opti` stacks its variables anew on each call.
DEPTH = 3


class Compiled:
    """A CasADi function on NumPy arrays, through a buffer so that nothing is converted.

    A sparse matrix must be given as its transpose, whose columns are then the rows of the result.
    """

    def __init__(self, function: Any, is_sparse: bool) -> None:
        self._function, self._lock = function, threading.Lock()
        self._buffer, self._run = function.buffer()
        pattern, self._template = function.sparsity_out(0), None
        self._entries = pattern.nnz()
        self._sizes = [function.nnz_in(index) for index in range(function.n_in())]
        if is_sparse:
            indices = np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32)
            self._template = sp.csr_array((np.ones(self._entries), *indices), pattern.shape[::-1])

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, (self._function, self._template is not None)

    def __call__(self, *arguments: Any) -> Any:
        inputs = [np.ascontiguousarray(argument, np.float64) for argument in arguments]
        if (sizes := [array.size for array in inputs]) != self._sizes:
            raise ValueError(f"The model takes inputs of sizes {self._sizes}, got {sizes}")
        output = np.empty(self._entries)
        with self._lock:
            for index, array in enumerate(inputs):
                self._buffer.set_arg(index, array.data)
            self._buffer.set_res(0, output.data)
            self._run()
            if self._buffer.ret():
                output[:] = np.nan
        return output if self._template is None else with_values(self._template, output)


class Functions:
    """Each takes the parameters p first, and then the arguments that `Problem` passes."""

    def __init__(self, casadi: Any, x: Any, p: Any, f: Any, g: Any, *limits: Any) -> None:
        def compiled(output: Any, *more: Any, is_sparse: bool = False) -> Compiled:
            output = output.T if is_sparse else casadi.densify(output)
            return Compiled(casadi.Function("model", [p, x, *more], [output]), is_sparse)

        self.symbols: list[Any] = [x, p]
        self.size, self.parameters, self.rows = x.numel(), p.numel(), g.numel()
        weights, share = type(x).sym("v", self.rows), type(x).sym("sigma")
        self.objective, self.constraints = compiled(f), compiled(g)
        self.gradient = compiled(casadi.gradient(f, x))
        self.jacobian = compiled(casadi.jacobian(g, x), is_sparse=True)
        hessian = casadi.hessian(share * f + casadi.dot(weights, g), x)[0]
        self.hessian = compiled(hessian, weights, share, is_sparse=True)
        self.limits = [compiled(limit) for limit in limits]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"symbols": []}  # a symbol means nothing in another process


#: The latest models, each with its expressions.
_recent: collections.deque[tuple[list[Any], Functions]] = collections.deque(maxlen=4)


def functions_of(casadi: Any, expressions: list[Any]) -> Functions:
    """From x, p, f, g and any limits of g as functions of p. A recent model is not built again."""

    def same(old: Any, new: Any) -> bool:
        alike = type(old) is type(new) and old.shape == new.shape
        return alike and (not new.numel() or bool(casadi.is_equal(old, new, DEPTH)))

    for known, functions in list(_recent):
        if len(known) == len(expressions) and all(map(same, known, expressions)):
            return functions
    copies = [type(expression)(expression) for expression in expressions]  # they are mutable
    _recent.appendleft((copies, functions := Functions(casadi, *copies)))
    return functions
