import signal

import numpy as np
import pytest

from skmap import AutoMAP, Potts
from skmap.problems import grid_model
from skmap.solvers import batch


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_interrupts():
    """A shell's background jobs start with Ctrl-C ignored, and tests that press it would wait forever."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def models():
    """Small frustrated grids, on which a few iterations are not enough."""
    rngs = map(np.random.default_rng, range(5))
    return [grid_model(rng.random((5, 6, 3)), Potts(), rng.normal(size=49)) for rng in rngs]


@pytest.fixture
def no_shortcuts(monkeypatch):
    """Brute force can judge only small models, so those must reach AutoMAP's other methods too."""
    monkeypatch.setattr(AutoMAP, "_takes_shortcuts", False)


@pytest.fixture(params=[True, False], ids=["shortcuts", "loop"])
def both_paths(request, monkeypatch):
    monkeypatch.setattr(AutoMAP, "_takes_shortcuts", request.param)


@pytest.fixture
def solves(monkeypatch):
    """The settings of every solve in this process."""
    seen, solve = [], batch.solve

    def recording(model, begin, settings):
        seen.append(settings)
        return solve(model, begin, settings)

    monkeypatch.setattr(batch, "solve", recording)
    return seen
