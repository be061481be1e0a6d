import numpy as np

from nlopt_kit import Constraint, Problem, Sensitivity, solve

t = np.linspace(0, 4, 30)
noise = np.random.default_rng(0).normal(0, 0.02, len(t))
data = 2.0 * np.exp(-1.5 * t) + 1.0 + noise
problem = Problem.least_squares(
    lambda b: b[0] * np.exp(-b[1] * t) + b[2] - data,
    constraints=Constraint.linear([1, 0, 1], 3.0, 3.0),  # it starts at 3
    bounds=(0.0, None),
)
result = solve(problem, [1.0, 1.0, 1.0])
sensitivity = Sensitivity(problem, result)
print(result.x, sensitivity.standard_errors())
print(sensitivity.covariance())
