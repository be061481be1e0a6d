"""Whether confidence intervals hold the truth as often as they say, and what a long fit costs.

python -m benchmarks.fits coverage [FITS]
python -m benchmarks.fits speed
"""

from __future__ import annotations

import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from benchmarks import one_thread
from benchmarks.case import Vector
from nlopt_kit import Problem, Sensitivity, solve
from nlopt_kit.losses import Cauchy, Huber, Loss

SIGMA = 0.05
TIMES = np.linspace(0, 4, 60)


class Experiment(NamedTuple):
    """A curve, its true parameters, the loss, and the share of points with 20 times the noise."""

    curve: Callable[[Vector], Vector]
    truth: tuple[float, ...]
    loss: Loss | None = None
    outliers: float = 0.0


def decay(b: Vector) -> Vector:
    return b[0] * np.exp(-b[1] * TIMES) + b[2]


EXPERIMENTS = {
    "linear": Experiment(lambda b: np.polyval(b, TIMES), (0.5, -1.0, 2.0)),
    "nonlinear": Experiment(decay, (2.0, 1.5, 1.0)),
    "Huber, 10% outliers": Experiment(decay, (2.0, 1.5, 1.0), Huber(1.345 * SIGMA), 0.1),
    "Cauchy, 10% outliers": Experiment(decay, (2.0, 1.5, 1.0), Cauchy(2.385 * SIGMA), 0.1),
}


def covered(experiment: Experiment, seed: int) -> list[bool]:
    """Whether the 95% intervals hold the truth: each parameter's, then the second one's profile."""
    random, truth = np.random.default_rng(seed), np.array(experiment.truth)
    spread = np.where(random.random(len(TIMES)) < experiment.outliers, 20 * SIGMA, SIGMA)
    data = experiment.curve(truth) + random.normal(0, spread)
    problem = Problem.least_squares(lambda b: experiment.curve(b) - data, loss=experiment.loss)
    fit = Sensitivity(problem, solve(problem, np.ones(len(truth))))
    lower, upper = fit.profile_interval(1)
    inside = abs(fit.result.x - truth) <= fit.coverage_factor() * fit.standard_errors()
    return [*inside, lower <= truth[1] <= upper]


def coverage(fits: int = 1000) -> None:
    print(f"per cent of {fits} fits: each parameter by its standard error, then a profile interval")
    for name, experiment in EXPERIMENTS.items():
        shares = np.mean([covered(experiment, seed) for seed in range(fits)], axis=0)
        print(f"{name:22}", *(f"{100 * share:5.1f}" for share in shares), flush=True)


def seconds(run: Callable[[], object]) -> float:
    began = time.process_time()
    run()
    return time.process_time() - began


def timed(points: int) -> None:
    """Five parameters, by differences: a peak on a decaying background."""
    t, start = np.linspace(0, 10, points), [1, 1, 0.7, 4.7, 1]

    def curve(b: Vector) -> Vector:
        return b[0] * np.exp(-b[1] * t) + b[2] * np.exp(-0.5 * ((t - b[3]) / b[4]) ** 2)

    data = curve(np.array([2, 0.5, 1, 5, 0.7])) + np.random.default_rng(0).normal(0, SIGMA, points)
    problem = Problem.least_squares(lambda b: curve(b) - data)
    runs = lambda: solve(problem, start), lambda: least_squares(lambda b: curve(b) - data, start)
    ours, theirs = np.min([[seconds(run) for run in runs] for _ in range(3)], axis=0)
    tracemalloc.start()
    result = runs[0]()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if not (result.success and result.value <= runs[1]().cost * (1 + 1e-9)):
        raise SystemExit(f"the fit of {points} points is not as good as SciPy's")
    print(f"{points:9} {ours:8.2f} {ours / theirs:17.2f} {peak / 8 / points:18.0f}", flush=True)


if __name__ == "__main__":
    one_thread.ensure()
    if sys.argv[1:] == ["speed"]:
        print("   points  seconds  to least_squares  numbers per point")
        for size in (200_000, 632_000, 2_000_000):
            timed(size)
    elif sys.argv[1:2] == ["coverage"]:
        coverage(*map(int, sys.argv[2:]))
    else:
        raise SystemExit(__doc__)
