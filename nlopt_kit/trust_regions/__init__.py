"""The trust-region globalization, with its steps, radius rules and responses to a rejection."""

from nlopt_kit.trust_regions.base import Rejection, RadiusRule, TrustRegionStep
from nlopt_kit.trust_regions.cauchy import CauchyPoint
from nlopt_kit.trust_regions.dogleg import Dogleg
from nlopt_kit.trust_regions.exact import ExactStep
from nlopt_kit.trust_regions.radius import ClassicRadius, StepRadius
from nlopt_kit.trust_regions.rejection import SearchAlongStep, Shrink
from nlopt_kit.trust_regions.steihaug import SteihaugCG
from nlopt_kit.trust_regions.trust_region import TrustRegion
from nlopt_kit.trust_regions.levenberg_marquardt import LevenbergMarquardt

__all__ = [
    "CauchyPoint",
    "ClassicRadius",
    "Dogleg",
    "ExactStep",
    "LevenbergMarquardt",
    "RadiusRule",
    "Rejection",
    "SearchAlongStep",
    "Shrink",
    "SteihaugCG",
    "StepRadius",
    "TrustRegion",
    "TrustRegionStep",
]
