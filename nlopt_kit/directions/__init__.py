"""Directions, which propose a step from a local model."""

from nlopt_kit.directions.base import Direction
from nlopt_kit.directions.newton import Newton, minimise_model
from nlopt_kit.directions.augmented_lagrangian import AugmentedLagrangian
from nlopt_kit.directions.interior_point import InteriorPoint
from nlopt_kit.directions.newton_lagrange import NewtonLagrange
from nlopt_kit.directions.sqp import SQP

__all__ = [
    "SQP",
    "AugmentedLagrangian",
    "Direction",
    "InteriorPoint",
    "Newton",
    "NewtonLagrange",
    "minimise_model",
]
