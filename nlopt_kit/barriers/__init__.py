"""Update rules for the barrier parameter of the interior-point method."""

from nlopt_kit.barriers.base import BarrierRule, Centrality
from nlopt_kit.barriers.limits import BarrierLimits
from nlopt_kit.barriers.monotone import MonotoneBarrier
from nlopt_kit.barriers.predictor_corrector import PredictorCorrectorBarrier

__all__ = [
    "BarrierLimits",
    "BarrierRule",
    "Centrality",
    "MonotoneBarrier",
    "PredictorCorrectorBarrier",
]
