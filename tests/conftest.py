import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Small matrices gain nothing from threads, and the tests run in parallel.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("TVHTE_TEST_DATA"):
        pytest.skip("TVHTE_TEST_DATA does not name the folder of real data")
    return Path(os.environ["TVHTE_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def reference(real_data):
    return json.loads((real_data / "reference.json").read_text())


@pytest.fixture
def server():
    from helpers import Server

    with Server() as running:
        yield running
