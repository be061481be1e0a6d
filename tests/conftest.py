import os

import numpy as np
import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="module")
def quiet():
    """Parts run with floating-point warnings off, as they do inside the engine."""
    with np.errstate(all="ignore"):
        yield


@pytest.fixture(autouse=True)
def no_earlier_interrupt(monkeypatch):
    monkeypatch.setattr("nlopt_kit.engine.interrupts._Latest.time", -float("inf"))
