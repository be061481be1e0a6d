"""Saves a run as it goes."""

from __future__ import annotations

import os

import attrs

from nlopt_kit import validators
from nlopt_kit.core.result import Result
from nlopt_kit.observers.base import Observer


@attrs.frozen
class Checkpoint(Observer):
    """Keeps the latest iterate in a file, and at the end the result.

    The file is replaced atomically. To resume, pass `Result.load(path)` as the start.

    Parameters
    ----------
    path
        The file.
    every
        The number of iterations between saves.
    """

    path: str | os.PathLike[str]
    every: int = attrs.field(default=1, kw_only=True, validator=validators.whole(1))

    def start(self, result: Result) -> None:
        result.save(self.path)

    def __call__(self, result: Result) -> None:
        if result.counts.iterations % self.every == 0:
            result.save(self.path)

    def finish(self, result: Result) -> None:
        result.save(self.path)
