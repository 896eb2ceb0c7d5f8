"""The column and the observable that docs/architecture.md adds, each in a copy of the package."""

import math
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import run_process
from reference import ENGINES, assert_close
from stepping import LAYOUTS

import cellca_jax as ca

DOC = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
# A cell dies once it is 0.5 d old, unless it has divided by then.
GIVEN = """
import sys, jax, pandas as pd, cellca_jax as ca

sheet, model = ca.Sheet(density=3030.303, cell_area=100), ca.Model({"division": "1", "death": "age > 0.5"})
parameters = ca.Parameters(alpha=0, gamma_max=1, death_max=3, v_max=30)
"""
RUN = """
options = dict(model=model, engine=sys.argv[1], every=0.25, seed=1, replicas=1, cells="last", out="run")
ca.simulate(sheet, parameters, days=0.25, **options)
ca.cell_table(ca.simulate(sheet, parameters, days=1, extend=True, **options)).to_csv("cells.csv")
"""
STEP = """
system = ca.core.System(sheet, parameters, model, 1, sys.argv[1])
state = jax.lax.fori_loop(0, 240, lambda _, state: system.step(state), system.init(jax.random.key(1)))
pd.DataFrame(jax.device_get(system.cells(state))).query("alive").to_csv("cells.csv")
"""


def run_with(file, first_word, script, folder, *arguments):
    """With the block of the docs that begins so, at the end of that file of the model."""
    shutil.copytree(Path(ca.__file__).parent, folder / "cellca_jax")
    with (folder / "cellca_jax" / "model" / file).open("a", encoding="utf-8") as source:
        source.write(re.search(rf"```py\n({first_word}.*?)```", DOC, re.DOTALL)[1])
    done = run_process([sys.executable, "-c", script, *arguments], folder)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_an_observable_takes_one_entry_in_one_file(tmp_path):
    script = """
import jax, cellca_jax as ca
ca.plots.plot_curve(ca.simulate(ca.Disc(radius=200), days=0.5, replicas=2, out="run"), "mean_fill")
system = ca.core.System(ca.Box(grid=2))
assert abs(system.observe(system.init(jax.random.key(1)))["mean_fill"] - 1) < 1e-6
"""
    run_with("observables.py", "OBSERVABLES", script, tmp_path)
    rows = pd.read_csv(tmp_path / "run" / "replicas.csv")
    np.testing.assert_allclose(rows.mean_fill, rows.total_cell_area_um2 / rows.colony_area_um2, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "way"),
    [*((RUN, one) for one in ENGINES), *((STEP, one) for one in LAYOUTS)],
    ids=[*ENGINES, *(f"step of {one}" for one in LAYOUTS)],
)
def test_age_takes_one_entry_in_one_file(script, way, tmp_path):
    run_with("columns.py", "COLUMNS", GIVEN + script, tmp_path, way)
    age = pd.read_csv(tmp_path / "cells.csv").filter(regex="^age").squeeze()
    assert age.between(0, 1.001).all()
    # Of the 3,072 seeded cells, those that have neither divided in a day nor died in half a day.
    assert_close(np.arange(3072) < (age > 0.995).sum(), math.exp(-1 - 3 * 0.5), 0.03)
    # Those born in the last half day have met no death, and were born at twice the rate of division.
    assert (age < 0.25).sum() > (age.between(0.25, 0.5)).sum() > (age.between(0.5, 0.75)).sum() > 0
