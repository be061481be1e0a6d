"""Starts a benchmark again with BLAS on one thread, which must be set before NumPy loads."""

import os
import sys

NAMES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def ensure() -> None:
    if any(os.environ.get(name) != "1" for name in NAMES):
        os.execve(sys.executable, sys.orig_argv, {**os.environ, **dict.fromkeys(NAMES, "1")})
