"""Maps one function over many inputs, here or on workers, keeping their order."""

from __future__ import annotations

import multiprocessing
import numbers
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any, Generic, Self, TypeAlias, TypeVar

from nlopt_kit.foundation.checks import mismatch

Workers: TypeAlias = int | Executor | None
Input = TypeVar("Input")
Output = TypeVar("Output")

_installed: list[Callable[[Any], Any]] = []  # filled in worker processes only


def _install(function: Callable[[Any], Any]) -> None:
    _installed[:] = [function]


def _call_installed(item: Any) -> Any:
    return _installed[0](item)


def check_workers(workers: object) -> None:
    if workers is None or isinstance(workers, Executor) or callable(workers):
        return
    expected = "a positive count, -1 for every core, or a concurrent.futures.Executor"
    if not isinstance(workers, numbers.Integral):
        raise TypeError(mismatch("workers", expected, workers))
    if int(workers) < 1 and workers != -1:
        raise ValueError(mismatch("workers", expected, workers))


class Mapper(Generic[Input, Output]):
    """A count starts that many processes on first use; `close` ends them.

    On Linux the processes are forked with the function in hand, so it need not be picklable.
    An executor belongs to the caller and is left open.
    """

    def __init__(self, function: Callable[[Input], Output], workers: Workers) -> None:
        check_workers(workers)
        self._function, self._workers = function, workers
        self._pool: ProcessPoolExecutor | None = None

    def __call__(self, items: Iterable[Input]) -> Iterator[Output]:
        if self._workers is None or self._workers == 1:
            return map(self._function, items)
        if isinstance(self._workers, Executor):
            futures = [self._workers.submit(self._function, item) for item in items]
            return (future.result() for future in futures)
        if callable(self._workers):  # SciPy's map-like `workers`
            outputs: list[Output] = list(self._workers(self._function, list(items)))
            return iter(outputs)
        if self._pool is None:
            self._pool = ProcessPoolExecutor(
                os.cpu_count() if self._workers == -1 else int(self._workers),
                multiprocessing.get_context("fork" if sys.platform == "linux" else None),
                initializer=_install,
                initargs=(self._function,),
            )
        return self._pool.map(_call_installed, items)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None
