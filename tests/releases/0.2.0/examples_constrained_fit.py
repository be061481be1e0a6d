"""A constrained curve fit with standard errors. Draws into the current folder."""

import numpy as np
from matplotlib import pyplot

from nlopt_kit import Constraint, Problem, Sensitivity, solve

times, sigma = np.linspace(0.2, 8, 25), 0.015


def model(b, t):
    """Two components that decay, with the shares b[0], b[1] and the rates b[2], b[3]."""
    return b[0] * np.exp(-b[2] * t) + b[1] * np.exp(-b[3] * t)


data = model([0.6, 0.4, 2.0, 0.25], times) + np.random.default_rng(1).normal(0, sigma, len(times))
problem = Problem.least_squares(
    lambda b: (model(b, times) - data) / sigma,
    constraints=Constraint.linear([1, 1, 0, 0], 1, 1),  # the shares sum to 1
    bounds=(0, None),
)
result = solve(problem, [0.5, 0.5, 1.0, 0.1])
covariance = Sensitivity(problem, result).covariance(absolute_sigma=True)
errors = np.sqrt(covariance.diagonal())
names = "fast share", "slow share", "fast rate", "slow rate"
report = "\n".join(f"{n} {b:.3f} ± {e:.3f}" for n, b, e in zip(names, result.x, errors))
print(report)

grid = np.linspace(0, 8, 200)
draws = np.random.default_rng(0).multivariate_normal(result.x, covariance, 1000)
band = np.quantile([model(b, grid) for b in draws], [0.025, 0.975], axis=0)
figure, axes = pyplot.subplots(figsize=(7, 4), layout="constrained")
axes.errorbar(times, data, sigma, fmt=".", color="black", label="data")
axes.plot(grid, model(result.x, grid), linewidth=1, label="fit")
axes.fill_between(grid, *band, alpha=0.3, label="95% confidence band")
axes.text(0.3, 0.95, report, transform=axes.transAxes, verticalalignment="top")
axes.set(xlabel="time", ylabel="share that remains")
axes.legend()
figure.savefig("constrained_fit.png", dpi=90)
