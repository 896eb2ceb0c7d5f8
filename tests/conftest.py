import gc
import os

import pytest
from hypothesis import HealthCheck, settings

# Test workers fill the cores already, so threads in NumPy would only wait for each other.
os.environ.update(MPLBACKEND="Agg", OPENBLAS_NUM_THREADS="1")
gc.set_threshold(100_000)  # As the command line does. Tracing makes many objects.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_compilation_cache(tmp_path_factory):
    """One for the whole test run, so that workers and subprocesses share it, and the user's is untouched."""
    base = tmp_path_factory.getbasetemp()
    os.environ["CELLCA_CACHE"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")
