"""Whatever a notebook has set in JAX, everything works and gives the same numbers."""

import json
import sys

import pytest
from helpers import assert_same, command, run_process, simulate
from reference import DATA

import cellca_jax as ca

STRICT = {"JAX_NUMPY_RANK_PROMOTION": "raise", "JAX_NUMPY_DTYPE_PROMOTION": "strict"}
ALL_AT_ONCE = {"JAX_ENABLE_X64": "1", **STRICT}
EQUATION = """
import jax, numpy as np, cellca_jax as ca
grid = ca.SizeGrid()
start = grid.count([900.0])
def cells(gamma_max):
    return ca.solve_division(grid, start, [0.5, 1], gamma_max, a0=0.0)[-1].sum()
assert grid.density(ca.solve_division(grid, start, [0.5, 1]), "number").shape == (2, start.size)
np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(cells)))(np.array([0.5])), np.exp(0.5), rtol=1e-3)
"""


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["box", "colony"])
@pytest.mark.parametrize(
    "cache", [{}, pytest.param({"CELLCA_CACHE": "off"}, marks=pytest.mark.verify)], ids=str
)
def test_a_seed_gives_the_same_cells(scenario, cache, tmp_path):
    expected = simulate(scenario, days=1, replicas=2, track=True)
    line = command("run", scenario, "--days", 1, "--replicas", 2, "--seed", 1, "--track", "--out", tmp_path)
    done = run_process(line, **ALL_AT_ONCE, **cache)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    assert_same(ca.load(tmp_path), expected)


@pytest.mark.parametrize(
    "settings", [ALL_AT_ONCE, pytest.param(STRICT, marks=pytest.mark.verify)], ids=["64 bits", "32 bits"]
)
def test_the_division_equation_is_solved_and_differentiated(settings):
    done = run_process([sys.executable, "-c", EQUATION], **settings)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_the_division_fit_finds_what_the_first_release_found(tmp_path):
    done = run_process(
        command("fit", "division", DATA / "synthetic_areas.csv", "--out", tmp_path), **ALL_AT_ONCE
    )
    assert done.returncode == 0, done.stderr
    ours, released = (
        json.loads((folder / "fit.json").read_text())["parameters"]
        for folder in (tmp_path, DATA / "released/1/division")
    )
    assert [found["value"] for found in ours.values()] == pytest.approx(
        [found["value"] for found in released.values()], rel=1e-4
    )
