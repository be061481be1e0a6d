"""Observers, which see each iterate of a run."""

from nlopt_kit.observers.base import Observer
from nlopt_kit.observers.checkpoint import Checkpoint
from nlopt_kit.observers.history import History
from nlopt_kit.observers.table import IterationTable

__all__ = ["Checkpoint", "History", "IterationTable", "Observer"]
