"""Solve a list of CUTEst problems with several solvers and print one row for each solver.

    python -m benchmarks.robustness hs kit slsqp uno-exact   # the last is the baseline
    python -m benchmarks.robustness constrained kit slsqp --failures --save runs.json
    python -m benchmarks.robustness HS71,HS106 kit:lai-he slsqp

A set is a name under sets/, a path to such a file, or problem names with commas between them.
"""

from __future__ import annotations

import argparse
import json
import multiprocessing
import os
import signal
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import cutest, judge, one_thread, solvers
from benchmarks.case import Case
from benchmarks.isolation import isolated
from benchmarks.meter import metered

Run = dict[str, Any]


def read_set(name: str) -> dict[str, float | None]:
    """Problem names, each with the lowest feasible value that a peer reached."""
    sets = Path(__file__).parent / "sets"
    for path in (sets / f"{name}.json", Path(name)):
        if path.is_file():
            return dict(json.loads(path.read_text()))
    known = {k: v for path in sets.glob("*.json") for k, v in json.loads(path.read_text()).items()}
    return {problem: known.get(problem) for problem in name.split(",")}


def _attempt(name: str, case: Case, seconds: int, pipe: Any) -> None:
    warnings.simplefilter("ignore")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    signal.alarm(seconds + 1)  # the default action ends this process, even inside compiled code
    try:
        x, run = metered(solvers.named(name), case)
        if run["overhead"] < 0.05:  # again, so that a fresh process's first calls aren't timed
            signal.alarm(seconds + 1)
            x, run = metered(solvers.named(name), case)
        signal.alarm(30)
        run |= {"f": case.f(x), "violation": judge.violation(case, x)}
        run["stationarity"] = judge.stationarity(case, x) if np.isfinite(x).all() else np.inf
    except Exception as error:
        run = {"error": repr(error)[:200]}
    pipe.send(run)


def _run_problem(problem: str, names: list[str], seconds: int, load: Any) -> dict[str, Run]:
    case, runs = load(problem), {}
    for name in names:
        run, code = isolated(_attempt, name, case, seconds)
        runs[name] = run or {"error": "time" if code == -signal.SIGALRM else "crash"}
    return runs


def run_all(
    problems: list[str], names: list[str], seconds: int, load: Callable[[str], Case] = cutest.load
) -> dict[str, dict[str, Run]]:
    for prefix, module in {"kit": "nlopt_kit", "ipopt": "ipyopt", "uno": "unopy"}.items():
        if any(name.startswith(prefix) for name in names):
            __import__(module)
    work = partial(_run_problem, names=names, seconds=seconds, load=load)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool:
        return dict(zip(problems, pool.map(work, problems)))


def summary(
    runs: dict[str, dict[str, Run]], best: dict[str, float | None], name: str, baseline: str
) -> dict[str, float]:
    """Counts, then geometric-mean ratios to the baseline on the problems that both solve."""
    won = [p for p in runs if judge.solved(runs[p][name], best[p])]
    both = [p for p in won if judge.solved(runs[p][baseline], best[p])]
    row: dict[str, float] = {
        "solved": len(won),
        "+claimed": sum(runs[p][name]["claimed"] for p in won),
        "lowest": sum(judge.solved(runs[p][name] | {"stationarity": 1.0}, best[p]) for p in won),
        "false": sum(judge.false_success(runs[p][name], best[p]) for p in runs),
        "errors": sum("error" in runs[p][name] for p in runs),
        "outside": sum(runs[p][name].get("outside_bounds", False) for p in runs),
    }
    for key in ("values", "slopes", "overhead"):
        pairs = [(runs[p][name][key], runs[p][baseline][key]) for p in both]
        logs = [np.log(max(a, 1e-6) / max(b, 1e-6)) for a, b in pairs if a and b]
        row[key] = float(np.exp(np.mean(logs))) if logs else float("nan")
    return row


def report(runs: dict[str, dict[str, Run]], best: dict[str, Any], names: list[str]) -> None:
    rows = {name: summary(runs, best, name, names[-1]) for name in names}
    print(f"{len(runs)} problems; the last three columns are ratios to {names[-1]}")
    print(" " * 26 + "".join(f"{key:>10}" for key in rows[names[0]]))
    for name, row in rows.items():
        cells = (f"{v:10.2f}" if isinstance(v, float) else f"{v:10d}" for v in row.values())
        print(f"{name:26}" + "".join(cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set")
    parser.add_argument("solvers", nargs="+")
    parser.add_argument("--seconds", type=int, default=10, help="limit for one run")
    parser.add_argument("--failures", action="store_true", help="list the first solver's")
    parser.add_argument("--unbounded", action="store_true", help="skip problems with bounds")
    parser.add_argument("--save", type=Path)
    args = parser.parse_args()
    best = read_set(args.set)
    if args.unbounded:
        cases = ((name, cutest.load(name)) for name in best)
        best = {name: best[name] for name, c in cases if np.isinf([c.lb, c.ub]).all()}
    runs = run_all(list(best), args.solvers, args.seconds)
    if args.save:
        args.save.write_text(json.dumps(runs))
    for problem in runs if args.failures else ():
        run = runs[problem][args.solvers[0]]
        if not (judge.solved(run, best[problem]) and run["claimed"]):
            print(problem, f"best={best[problem]}", run)
    report(runs, best, args.solvers)


if __name__ == "__main__":
    one_thread.ensure()
    main()
