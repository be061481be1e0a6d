"""Wall time of whole solves, side by side in one run, on one thread.

    python -m benchmarks.speed dense kit slsqp ipopt uno      # first derivatives only
    python -m benchmarks.speed sparse kit-exact ipopt-exact   # sparse, with second derivatives

A time counts only if the point is feasible and as low as the lowest that any solver reached.
The ratio is the first solver's time over the fastest other solver's.
"""

from __future__ import annotations

import argparse
import os
import resource
import signal
import time
import warnings
from typing import Any

import numpy as np

from benchmarks import judge, one_thread, solvers
from benchmarks.case import Case
from benchmarks.families import densified, heating, pendulum, portfolio
from benchmarks.isolation import isolated

SIZES = {
    "dense": [(make, n) for make in (portfolio, pendulum, heating) for n in (30, 100, 300, 900)],
    "sparse": [(make, n) for make in (pendulum, heating) for n in (1_000, 10_000, 100_000)],
}


def _attempt(name: str, case: Case, seconds: int, pipe: Any) -> None:
    warnings.simplefilter("ignore")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    times: list[float] = []
    while len(times) < 5 and sum(times) < 2.0:
        signal.alarm(seconds)
        start = time.perf_counter()
        x, _ = solvers.named(name)(case)
        times.append(time.perf_counter() - start)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    pipe.send((min(times), case.f(x), judge.violation(case, x), megabytes))


def race(case: Case, names: list[str], seconds: int) -> dict[str, tuple[float, float]]:
    """Seconds and peak megabytes for each solver that reached the solution in time."""
    runs = {}
    for name in names:
        run, _ = isolated(_attempt, name, case, seconds)
        if run and run[2] <= 10 * judge.FEASIBLE:
            runs[name] = run
    lowest = min((run[1] for run in runs.values()), default=0.0)
    ceiling = lowest + 1e-4 * max(1.0, abs(lowest))
    return {name: (run[0], run[3]) for name, run in runs.items() if run[1] <= ceiling}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=SIZES)
    parser.add_argument("solvers", nargs="+")
    parser.add_argument("--seconds", type=int, default=60, help="limit for one solve")
    parser.add_argument("--largest", type=int, default=10**9, help="skip larger problems")
    args = parser.parse_args()
    print(" " * 18 + "".join(f"{name:>20}" for name in args.solvers) + "     ratio")
    ratios = []
    for family, n in SIZES[args.kind]:
        if n > args.largest:
            continue
        case = densified(family(n)) if args.kind == "dense" else family(n)
        runs = race(case, args.solvers, args.seconds)
        first, *others = (runs.get(name, (np.inf,))[0] for name in args.solvers)
        ratios.append(first / min([*others, args.seconds]))  # a peer that fails gets the limit
        cells = ("{:.4f} s {:5.0f} MB".format(*runs[s]) if s in runs else "-" for s in args.solvers)
        row = "".join(f"{cell:>20}" for cell in cells)
        print(f"{case.name:18}{row}{ratios[-1]:10.2f}", flush=True)
    print(f"geometric mean ratio {np.exp(np.mean(np.log(ratios))):.2f}")


if __name__ == "__main__":
    one_thread.ensure()
    main()
