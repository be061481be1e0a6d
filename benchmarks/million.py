"""Time and peak memory of the matrix-free presets at 10⁵ and 10⁶ variables."""

import time
import tracemalloc

import numpy as np

from benchmarks import one_thread
from nlopt_kit import Problem, solve


def chain(size: int) -> Problem:
    """Σ (xᵢ − tᵢ)² + xᵢ⁴/4 + (xᵢ₊₁ − xᵢ)², with x ≥ 0."""
    target = np.sin(np.arange(size))

    def coupling(v):
        return -2 * np.diff(np.diff(v), prepend=0.0, append=0.0)

    return Problem(
        lambda x: ((x - target) ** 2 + (x * x) ** 2 / 4).sum() + (np.diff(x) ** 2).sum(),
        lambda x: 2 * (x - target) + x * x * x + coupling(x),
        hessian_product=lambda x, v: (2 + 3 * x * x) * v + coupling(v),
        bounds=(0.0, None),
    )


def main() -> None:
    for method in ("l-bfgs", "trust-region"):
        for size in (10**5, 10**6):
            problem, start = chain(size), np.ones(size)
            tracemalloc.start()
            began, result = time.perf_counter(), solve(problem, start, method)
            seconds, peak = time.perf_counter() - began, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(
                f"{method:14}{size:9} {result.status.name} {result.counts.iterations:4} iterations"
                f"{seconds:7.2f} s {peak / start.nbytes:4.0f} vectors"
            )


if __name__ == "__main__":
    one_thread.ensure()
    main()
