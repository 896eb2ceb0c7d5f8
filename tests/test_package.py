import subprocess
import sys
from pathlib import Path
from urllib.request import urlopen

import pytest
from browsing import served
from helpers import run_process

from cellca_jax import __version__

ROOT = Path(__file__).parents[1]


def test_importing_changes_no_jax_setting_and_starts_no_device():
    script = (
        "import jax; before = dict(jax.config.values); import cellca_jax as ca;"
        "[getattr(ca, name) for name in ca.__all__];"
        "assert jax.config.values == before; assert not jax._src.xla_bridge.backends_are_initialized()"
    )
    done = run_process([sys.executable, "-c", script])
    assert done.returncode == 0, done.stderr


def test_the_citation_names_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_help_loads_no_heavy_library():
    done = run_process([sys.executable, "-X", "importtime", "-m", "cellca_jax", "--help"])
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"jax", "numpy", "pandas", "matplotlib", "pydantic"}


@pytest.mark.verify
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_and_runs_outside_the_checkout(source, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    pip = [tmp_path / "env" / "bin" / "pip", "--quiet"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
    wanted = next(tmp_path.glob("*.whl")).as_uri() if source == "wheel" else f"git+file://localhost{ROOT}"
    subprocess.run([*pip, "install", wanted], check=True)
    assert "[explore]" in run_process([tmp_path / "env" / "bin" / "cellca", "explore"], tmp_path).stderr
    done = run_process([tmp_path / "env" / "bin" / "cellca", "run", "colony", "--days", "1"], tmp_path)
    assert done.returncode == 0, done.stderr
    script = "import cellca_jax as ca; print(ca.datasets.puliafito_area().time.size)"
    assert run_process([tmp_path / "env" / "bin" / "python", "-c", script], tmp_path).stdout == "21\n"
    subprocess.run([*pip, "install", f"cellca_jax[explore] @ {wanted}"], check=True)
    python = tmp_path / "env" / "bin" / "python"
    with served("results/colony", python=python, cwd=tmp_path) as (_, url), urlopen(url) as page:
        assert b"<title>cellca" in page.read()
