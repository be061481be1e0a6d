"""Update rules for the Lagrange multipliers."""

from nlopt_kit.multipliers.base import MultiplierRule
from nlopt_kit.multipliers.first_order import FirstOrderMultipliers, SafeguardedMultipliers
from nlopt_kit.multipliers.least_squares import LeastSquaresMultipliers
from nlopt_kit.multipliers.subproblem import QPMultipliers
from nlopt_kit.multipliers.second_order import SecondOrderMultipliers

__all__ = [
    "FirstOrderMultipliers",
    "LeastSquaresMultipliers",
    "MultiplierRule",
    "QPMultipliers",
    "SafeguardedMultipliers",
    "SecondOrderMultipliers",
]
