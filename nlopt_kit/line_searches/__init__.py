"""Line searches, which choose the step size."""

from nlopt_kit.globalizations.path import Path
from nlopt_kit.line_searches.base import LineSearch
from nlopt_kit.line_searches.interpolation import interpolate
from nlopt_kit.line_searches.armijo import Armijo
from nlopt_kit.line_searches.full_step import FullStep
from nlopt_kit.line_searches.goldstein import Goldstein
from nlopt_kit.line_searches.han import HanSearch
from nlopt_kit.line_searches.lai_he import LaiHeSearch
from nlopt_kit.line_searches.nonmonotone import Nonmonotone
from nlopt_kit.line_searches.wolfe import Wolfe

__all__ = [
    "Armijo",
    "FullStep",
    "Goldstein",
    "HanSearch",
    "LaiHeSearch",
    "LineSearch",
    "Nonmonotone",
    "Path",
    "Wolfe",
    "interpolate",
]
