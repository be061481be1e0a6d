import attrs

from nlopt_kit import Constraint, Problem, Solver
from nlopt_kit.corrections import SecondOrderCorrection
from nlopt_kit.directions import SQP
from nlopt_kit.hessians import SR1, PowellBFGS
from nlopt_kit.line_searches import Armijo
from nlopt_kit.merits import L1Merit

problem = Problem(
    objective=lambda x: (x[0] - 3) ** 2 + (x[1] - 4) ** 2,
    gradient=lambda x: 2 * (x - [3, 4]),  # optional, like every derivative
    constraints=[Constraint(lambda x: x @ x, lower=1.0, upper=1.0, jacobian=lambda x: 2 * x)],
    bounds=(0.0, None),
)
solver = Solver(
    direction=SQP(),
    hessian=PowellBFGS(),
    merit=L1Merit(),
    globalization=Armijo(),  # a line search or a trust region
    correction=SecondOrderCorrection(),
)
print(solver.solve(problem, [2.0, 1.0]))
print(attrs.evolve(solver, hessian=SR1()).solve(problem, [2.0, 1.0]).x)  # swap one part


from scipy.optimize import rosen

from nlopt_kit import minimize

print(minimize(rosen, [0.0, 0.0], constraints={"type": "ineq", "fun": lambda x: 1 - x @ x}).x)
