"""The observable that docs/architecture.md adds, in a copy of the package."""

import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import run_process

import cellca_jax as ca

DOC = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_an_observable_takes_one_entry_in_one_file(tmp_path):
    script = """
import jax, cellca_jax as ca
ca.plots.plot_curve(ca.simulate(ca.Disc(radius=200), days=0.5, replicas=2, out="run"), "mean_fill")
system = ca.core.System(ca.Box(grid=2))
assert abs(system.observe(system.init(jax.random.key(1)))["mean_fill"] - 1) < 1e-6
"""
    shutil.copytree(Path(ca.__file__).parent, tmp_path / "cellca_jax")
    with (tmp_path / "cellca_jax" / "model" / "observables.py").open("a", encoding="utf-8") as source:
        source.write(re.search(r"```py\n(OBSERVABLES.*?)```", DOC, re.DOTALL)[1])
    done = run_process([sys.executable, "-c", script], tmp_path)
    assert done.returncode == 0, done.stderr
    rows = pd.read_csv(tmp_path / "run" / "replicas.csv")
    np.testing.assert_allclose(rows.mean_fill, rows.total_cell_area_um2 / rows.colony_area_um2, rtol=1e-5)
