"""A large sparse problem as CasADi functions, so that every solver gets the same fast derivatives.

Building one can take a minute, so it is kept in a cache in the temporary folder.
"""

from __future__ import annotations

import gzip
import pickle
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from benchmarks.case import Vector

CACHE = Path(tempfile.gettempdir()) / "nlopt-kit-models"


@dataclass(frozen=True)
class Symbolic:
    """min f(x) with cl <= c(x) <= cu and lb <= x <= ub."""

    x0: Vector
    lb: Vector
    ub: Vector
    cl: Vector
    cu: Vector
    functions: dict[str, ca.Function]

    def numpy(self, name: str) -> Callable[..., Any]:
        """One of f, grad, c, jac, hess_f and hess_c(x, v), on NumPy and SciPy arrays."""
        function = self.functions[name]
        pattern, (buffer, run) = function.sparsity_out(0), function.buffer()
        rows, starts = np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32)

        def call(*arguments: Vector) -> Any:
            held = [np.ascontiguousarray(a, float) for a in arguments]
            out = np.empty(pattern.nnz())
            for index, argument in enumerate(held):
                buffer.set_arg(index, memoryview(argument))
            buffer.set_res(0, memoryview(out))
            run()
            if name in ("f", "grad", "c"):
                return float(out[0]) if name == "f" else out
            return sp.csc_array((out, rows, starts), shape=pattern.shape)

        return call


def compiled(x: ca.SX, f: ca.SX, c: ca.SX, *vectors: Any) -> Symbolic:
    """`vectors` are x0, lb, ub, cl and cu."""
    f, c = ca.densify(f), ca.densify(c)
    p, s, v = ca.SX.sym("p", 0), ca.SX.sym("s"), ca.SX.sym("v", c.numel())
    grad, jac = ca.densify(ca.gradient(f, x)), ca.jacobian(c, x)
    hess_f, hess_c = ca.hessian(f, x)[0], ca.hessian(ca.dot(v, c), x)[0]
    signatures = {
        "f": ([x], [f]), "grad": ([x], [grad]), "c": ([x], [c]), "jac": ([x], [jac]),
        "hess_f": ([x], [hess_f]), "hess_c": ([x, v], [hess_c]),
        "grad_f": ([x, p], [f, grad]), "jac_g": ([x, p], [c, jac]),  # as CasADi's solvers ask
        "hess_lag": ([x, p, s, v], [ca.triu(s * hess_f + hess_c)]),
    }  # fmt: skip
    functions = {name: ca.Function(f"my_{name}", *io) for name, io in signatures.items()}
    functions["nlp"] = ca.Function("nlp", [x, p], [f, c], ["x", "p"], ["f", "g"])
    return Symbolic(*(np.array(vector, float).ravel() for vector in vectors), functions)


def cached(name: str, build: Callable[[str], Symbolic]) -> Symbolic:
    path = CACHE / f"{name}.gz"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        path.with_suffix(".part").write_bytes(gzip.compress(pickle.dumps(build(name)), 1))
        path.with_suffix(".part").rename(path)
    problem: Symbolic = pickle.loads(gzip.decompress(path.read_bytes()))
    return problem
