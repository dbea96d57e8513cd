import json
import os

# Before NumPy loads: two test processes on two cores leave none for its threads.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import pytest

from helpers import SHARED, require


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(scope="session")
def shared():
    require((SHARED / "reference").is_dir(), "the reference data in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def reference(shared):
    return json.loads((shared / "reference/values.json").read_text())
