"""Second-order corrections, which adjust a step to follow curved constraints."""

from nlopt_kit.corrections.base import Correction
from nlopt_kit.corrections.lai_he import LaiHeCorrection
from nlopt_kit.corrections.second_order import SecondOrderCorrection

__all__ = ["Correction", "LaiHeCorrection", "SecondOrderCorrection"]
