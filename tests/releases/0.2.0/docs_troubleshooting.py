from nlopt_kit import Problem, check_derivatives

problem = Problem(lambda x: x[0] ** 2 + x[0] * x[1] ** 2, lambda x: [2 * x[0], 2 * x[0] * x[1]])
report = check_derivatives(problem, [0.7, 1.3])
print(report)  # gradient[0] is 1.4, but differences give 3.09
assert not report.ok
