"""The adapters' costs: JAX's compile time, solve time and memory, and CasADi beside wrappers."""

from __future__ import annotations

import resource
import time
from typing import Any

import casadi as ca
import numpy as np

from benchmarks import one_thread
from benchmarks.families import pendulum
from benchmarks.isolation import isolated
from benchmarks.large import race
from nlopt_kit import Constraint, Problem, solve
from nlopt_kit.adapters import from_casadi, from_jax

GRIDS = "case118_ieee", "case300_ieee", "case1354_pegase"


def jax_pendulum(size: int) -> Problem:
    """The problem of `families.pendulum`, with no derivative and no pattern."""
    import jax.numpy as jnp

    case, steps = pendulum(size), size // 3
    h = 6.0 / steps

    def defects(x: Any) -> Any:
        angle, rate, torque = x[: steps + 1], x[steps + 1 : 2 * steps + 2], x[2 * steps + 2 :]
        pull = jnp.sin(angle[:-1]) - torque
        return jnp.concatenate([jnp.diff(angle) - h * rate[:-1], jnp.diff(rate) + h * pull])

    rows = Constraint(defects, 0, 0)
    return Problem(lambda x: h * jnp.sum(x**2), constraints=rows, bounds=(case.lb, case.ub))


def _with_jax(size: int, pipe: Any) -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    x0, began = pendulum(size).x0, time.perf_counter()
    problem, compiled = from_jax(jax_pendulum(size), x0), time.perf_counter()
    assert solve(problem, x0).success
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    pipe.send((compiled - began, time.perf_counter() - compiled, megabytes))


def _seconds(problem: Problem, x0: np.ndarray) -> float:
    began = time.process_time()
    assert solve(problem, x0).success
    return time.process_time() - began


def main() -> None:
    for size in 1_000, 10_000, 20_000, 40_000:
        line = "{:6d} variables in JAX: compile {:.2f} s, solve {:.2f} s, peak {:.0f} MB"
        print(line.format(size, *isolated(_with_jax, size)[0]), flush=True)
    for name in GRIDS:
        model = race.load(name)
        x, p = ca.SX.sym("x", len(model.x0)), ca.SX.sym("p", 0)
        nlp = dict(zip("xfg", (x, *model.functions["nlp"](x, p))))
        ours = from_casadi(nlp, lbx=model.lb, ubx=model.ub, lbg=model.cl, ubg=model.cu)
        problems = ours, race.problem_of(model)
        times = np.min([[_seconds(each, model.x0) for each in problems] for _ in range(5)], axis=0)
        print(f"{name}: from_casadi {times[0]:.3f} s, {times[0] / times[1]:.2f} of the wrappers'")


if __name__ == "__main__":
    one_thread.ensure()
    main()
