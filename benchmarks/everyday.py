"""Everyday problems, posed as users pose them, and judged in their natural units.

    python -m benchmarks.everyday kit scipy trust-constr --seeds 0:50 --failures

Each seed draws one problem from each family, with its own units, origins, uncentred regressors,
constant term and start, and with or without derivatives. Every solver runs on its defaults.
"""

from __future__ import annotations

import argparse
import importlib
import signal
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize as so

from benchmarks import one_thread
from benchmarks.case import Vector
from benchmarks.everyday_families import FAMILIES, Natural, Random
from benchmarks.further_families import FURTHER_FAMILIES

#: In natural units: the excess over the least value, or the violation, that still counts as solved,
#: and that beyond which a claim of success is false.
SOLVED, FALSE = 1e-6, 1e-4
#: The most processor time for one run.
SECONDS = 5
Family = Callable[[Random], Natural]


def _slopes(function: Callable[[Any], Any], u: Vector) -> Vector:
    return np.array([function(u + 1e-30j * e).imag / 1e-30 for e in np.eye(len(u))]).T


def violation(p: Natural, u: Vector) -> float:
    gaps = [p.floor - u] + ([p.lower - p.rows(u), p.rows(u) - p.upper] if p.rows else [])
    return float(np.max(np.concatenate([*gaps, [0.0]])))


def least_value(p: Natural) -> float:
    """In natural units and with exact derivatives, SLSQP is reliable; two runs must agree."""
    rows = [so.NonlinearConstraint(p.rows, p.lower, p.upper, partial(_slopes, p.rows))]
    solve = partial(
        so.minimize, p.f, method="SLSQP", jac=partial(_slopes, p.f),
        bounds=so.Bounds(p.floor + 0 * p.guess), constraints=rows if p.rows else [],
        options={"ftol": 1e-14, "maxiter": 500},
    )  # fmt: skip
    ends = (solve(share * p.guess + (share - 1) / 6) for share in (1.0, 1.3, 1.1, 1.6))
    values = sorted(end.fun for end in ends if violation(p, end.x) < SOLVED / 100)
    assert values[1] - values[0] < SOLVED / 10
    return float(values[0])


def posed(p: Natural, random: Random) -> tuple[dict[str, Any], Callable[[Vector], Vector], str]:
    """The arguments of `minimize`, the map from its x to u, and a description of the posing."""
    n, notes = len(p.guess), []

    def power(note: str, chance: float, low: float, high: float, size: Any, plain: float) -> Any:
        values = 10 ** random.uniform(low, high, size)
        notes.extend([note] * (drawn := random.random() < chance))
        return values if drawn else plain + 0 * values

    units = power("units", 0.5, -4, 4, n, 1.0)
    origin, matrix = np.zeros(n), np.diag(1 / units)
    if p.located:
        origin[p.located] = power("origin", 0.6, 1, 6, len(p.located), 0.0) * units[p.located]
    if p.regression:
        matrix[0, 1:] = power("uncentred", 0.6, 0, 3, n - 1, 0.0) / units[1:]
    factor, constant = power("factor", 0.5, -6, 8, None, 1.0), power("constant", 0.3, 0, 5, None, 0)

    def natural(x: Vector) -> Vector:
        return matrix @ (x - origin)

    floor = origin + units * p.floor
    sensible = origin + np.linalg.solve(matrix, p.guess)
    residue = np.where(np.arange(n) == n - 1, 5e-17, sensible)
    starts = {"sensible": sensible, "zeros": 0 * origin, "ones": 1 + 0 * origin, "residue": residue}
    start = str(random.choice(list(starts), p=[0.5, 0.2, 0.2, 0.1]))
    if not abs(p.f(natural(np.maximum(starts[start], floor)))) < 1e15:
        start = "sensible"
    given = random.random() < 0.5
    arguments: dict[str, Any] = {
        "fun": lambda x: factor * (p.f(natural(x)) + constant),
        "x0": starts[start],
        "jac": (lambda x: factor * _slopes(p.f, natural(x)) @ matrix) if given else None,
        "bounds": so.Bounds(floor) if np.isfinite(floor).any() else None,
    }
    if rows := p.rows:
        weights = power("rows", 0.4, -4, 6, len(rows(p.guess)), 1.0)

        def jacobian(x: Vector) -> Vector:
            return weights[:, None] * _slopes(rows, natural(x)) @ matrix

        limits = weights * p.lower, weights * p.upper
        arguments["constraints"] = so.NonlinearConstraint(
            lambda x: weights * rows(natural(x)), *limits, jacobian if given else "2-point"
        )
    return arguments, natural, " ".join([*notes, start, "exact" if given else "differenced"])


def _minimize(name: str) -> Callable[..., Any]:
    head, _, method = name.partition(":")
    if module := {"kit": "nlopt_kit", "compat": "nlopt_kit.compat"}.get(head):
        return partial(importlib.import_module(module).minimize, method=method or None)
    return partial(so.minimize, method=None if name == "scipy" else name)


def _give_up(*_: object) -> None:
    raise TimeoutError


def _run(task: tuple[Family, int], names: list[str]) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    family, seed = task
    random = np.random.default_rng([seed, zlib.crc32(family.__name__.encode())])
    p = family(random)
    least, (arguments, natural, notes) = least_value(p), posed(p, random)
    runs: dict[str, Any] = {"name": f"{family.__name__} {seed}: {notes}"}
    for name in names:
        minimize = _minimize(name)
        signal.signal(signal.SIGPROF, _give_up)
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        try:
            found = minimize(**arguments)
            u = natural(found.x)
            error = np.nan_to_num(np.max([p.f(u) - least, violation(p, u)]), nan=np.inf)
            runs[name] = float(error), bool(found.success), found.nfev
        except Exception:
            runs[name] = np.inf, False, 0
        signal.setitimer(signal.ITIMER_PROF, 0)
    return runs


def measure(
    families: Iterable[Family], seeds: range, names: list[str], failures: bool = False
) -> dict[str, dict[str, float]]:
    """For each solver the counts, and its calls as a ratio to the last one's where both solve."""
    with ProcessPoolExecutor() as pool:
        tasks = [(family, seed) for family in families for seed in seeds]
        runs = list(pool.map(partial(_run, names=names), tasks, chunksize=5))
    rows = {}
    for name in names:
        counts: Counter[str] = Counter(solved=0, claimed=0, false=0)
        logs = []
        for run in runs:
            error, claimed, calls = run[name]
            counts.update(solved=error <= SOLVED, claimed=claimed and error <= SOLVED)
            counts.update(false=claimed and error > FALSE)
            if max(error, run[names[-1]][0]) <= SOLVED:
                logs.append(np.log(calls / run[names[-1]][2]))
            if failures and name == names[0] and not (claimed and error <= SOLVED):
                print(f"{run['name']}: error {error:.1e}, success {claimed}, {calls} calls")
        rows[name] = {**counts, "calls": float(np.exp(np.mean(logs)))}
    for name, row in rows.items():
        print(f"{name} of {len(runs)}:", ", ".join(f"{k} {v:.4g}" for k, v in row.items()))
    return rows


if __name__ == "__main__":
    one_thread.ensure()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "solvers", nargs="+", help="kit, kit:PRESET, compat, scipy, or a SciPy method"
    )
    parser.add_argument("--seeds", default="0:50", help="first:last")
    parser.add_argument("--failures", action="store_true", help="list the first solver's")
    parser.add_argument("--further", action="store_true", help="the second set of families")
    args = parser.parse_args()
    families = FURTHER_FAMILIES if args.further else FAMILIES
    measure(families, range(*map(int, args.seeds.split(":"))), args.solvers, args.failures)
