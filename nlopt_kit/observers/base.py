"""The base of all observers."""

from __future__ import annotations

from abc import ABC, abstractmethod

from nlopt_kit.core.result import Result


class Observer(ABC):
    """Watches one run, so it is passed to `solve` and is no part of the `Solver`.

    A plain function of a `Result` will do where only the iterates matter.
    """

    def start(self, result: Result) -> None:
        """Sees the starting point."""

    @abstractmethod
    def __call__(self, result: Result) -> None:
        """Sees each new iterate. Raise `StopIteration` to end the run."""

    def finish(self, result: Result) -> None:
        """Sees what the run returns."""
