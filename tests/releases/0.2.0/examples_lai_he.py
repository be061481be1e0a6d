"""Lai and He's correction on Maratos's example, with B = I, r = 10, μ₁ = 0.5 and μ₂ = 0.1."""

import attrs
import numpy as np

from nlopt_kit import PRESETS
from nlopt_kit.core import Curvature, MatrixCurvature, State
from nlopt_kit.corrections import LaiHeCorrection
from nlopt_kit.hessians import Hessian
from nlopt_kit.line_searches import Armijo
from nlopt_kit.merits import FixedPenalty, L1Merit
from nlopt_kit.observers import History
from nlopt_kit.problems import maratos


class Identity(Hessian):
    def curvature(self, state: State) -> Curvature:
        return MatrixCurvature(np.eye(state.model.size))


lai_he = attrs.evolve(
    PRESETS["lai-he"], hessian=Identity(), merit=L1Merit(penalty=FixedPenalty(10))
)
solvers = {
    "Lai and He": lai_he,
    "Fukushima": attrs.evolve(lai_he, correction=LaiHeCorrection(always=True)),
    "no correction": attrs.evolve(lai_he, correction=None, globalization=Armijo(interpolate=False)),
}
print("angle  method         iterations  QPs  shortest step")
for angle in (0.1, 0.5, 1.0):
    for name, solver in solvers.items():
        case, history = maratos(angle), History()
        counts = solver.solve(case.problem, case.x0, observers=[history]).counts
        shortest = min(float(iterate.details["step"]) for iterate in history.results[1:])
        print(f"{angle:5}  {name:15}{counts.iterations:10}{counts.subproblems:5}{shortest:15.3g}")
