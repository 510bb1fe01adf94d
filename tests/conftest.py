import os

import numpy as np
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def seed():
    """Pymanopt draws its random points from NumPy's global generator."""
    np.random.seed(0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
