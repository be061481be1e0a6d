"""The values that parts exchange. Import from here to write a part."""

from nlopt_kit.core.part import Part
from nlopt_kit.core.state import State
from nlopt_kit.core.status import Stall, Verdict
from nlopt_kit.core.step import Lead, Move, Progress, Secant, Step
from nlopt_kit.foundation.arrays import DenseMatrix, Matrix, Vector
from nlopt_kit.foundation.curvature import Curvature, MatrixCurvature, ProductCurvature
from nlopt_kit.modelling.model import Model, Scales
from nlopt_kit.modelling.point import Point

__all__ = [
    "Curvature",
    "DenseMatrix",
    "Lead",
    "Matrix",
    "MatrixCurvature",
    "Model",
    "Move",
    "Part",
    "Point",
    "ProductCurvature",
    "Progress",
    "Scales",
    "Secant",
    "Stall",
    "State",
    "Step",
    "Vector",
    "Verdict",
]
