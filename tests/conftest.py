import gc
import os
import shlex
import signal
import sys
import warnings

import pytest
from hypothesis import HealthCheck, settings

from cellca_jax.cli import main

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


@pytest.fixture
def cellca(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["cellca", *shlex.split(line)])
        with pytest.raises(SystemExit) as stop:
            main()
        output = capsys.readouterr()
        assert (stop.value.code or 0) == status, output.err
        return output

    return run
