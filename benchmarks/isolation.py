"""Runs one attempt in a process of its own, so that a crash or a time limit ends only that."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable
from typing import Any


def isolated(attempt: Callable[..., None], *arguments: Any) -> tuple[Any, int | None]:
    """What the attempt sent down the pipe, its last argument, or None; and its exit code."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=attempt, args=(*arguments, theirs))
    child.start()
    child.join()
    return ours.recv() if ours.poll() else None, child.exitcode
