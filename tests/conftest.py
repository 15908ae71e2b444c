import gc
import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import pyomo_sd as sd

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A shell starts a background job with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Answers are compared to the last digit, also between processes.
os.environ["PYOMO_SD_COMPILE"] = "wait"

INSTANCES = Path(__file__).resolve().parents[2] / "shared" / "instances"


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all that the libraries hold


@pytest.fixture(scope="session")
def instances():
    if not INSTANCES.is_dir():
        pytest.skip("the public instances are not in ../shared/instances")
    return INSTANCES


@pytest.fixture(scope="session")
def instance(instances):
    return lambda name: sd.read_smps(instances / name)
