"""The open model in every engine, against the reference ensembles and closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import GPU_PATH, advance, assert_same, simulate
from reference import (
    ENGINES,
    FIELDS,
    RULES,
    SOLIDS,
    VARIABLES,
    assert_agrees,
    assert_close,
    config_of,
    table_of_example,
)
from scipy import stats
from smoothing import density_by_scipy

import cellca_jax as ca
from cellca_jax.model.lattice import PLANE, Axis, Lattice
from cellca_jax.model.tissue import Tissue

SIDE = math.sqrt(990)
STILL = ca.Parameters(gamma_max=0, alpha=0, v_max=0)
# Each model is a program of its own in each engine. `squares` has the same cells on either path.
every_engine = pytest.mark.parametrize(
    "engine",
    [
        *(pytest.param(engine, marks=pytest.mark.slow) for engine in ENGINES),
        pytest.param("cells" + GPU_PATH, marks=pytest.mark.verify),
    ],
)


def run(scenario, parameters, engine, **options):
    return simulate(scenario, parameters, engine=engine, **{"replicas": 4, "maps": "none", **options})


def assert_example_agrees(name, engine, replicas):
    result = simulate(**config_of(name), engine=engine, replicas=replicas, maps="none")
    assert_agrees(result, table_of_example(name), allowance=0.03)


@pytest.mark.parametrize("name", ["competition", "washout", "nutrient", "block"])
def test_some_examples_agree_with_the_reference(name):
    assert_example_agrees(name, "auto", 8)


@pytest.mark.parametrize(
    "engine",
    [pytest.param(one, marks=pytest.mark.slow if one == "cells" else pytest.mark.verify) for one in ENGINES],
)
@pytest.mark.parametrize("name", RULES + VARIABLES + FIELDS)
def test_every_ensemble_agrees_with_the_reference(name, engine):
    assert_example_agrees(name, engine, 32 if engine == "cells" else 6)


@pytest.mark.parametrize(
    ("engine", "replicas"),
    [
        pytest.param("cells", 16, marks=pytest.mark.slow),
        pytest.param("sequential", 4, marks=pytest.mark.slow),
        pytest.param("cells" + GPU_PATH, 16, marks=pytest.mark.verify),
    ],
)
@pytest.mark.parametrize("name", SOLIDS)
def test_every_ensemble_in_three_dimensions_agrees_with_the_reference(name, engine, replicas):
    assert_example_agrees(name, engine, replicas)


@pytest.mark.verify
@pytest.mark.parametrize("name", RULES + VARIABLES + FIELDS)
def test_every_ensemble_agrees_on_the_gpu_path(name):
    assert_example_agrees(name, "cells" + GPU_PATH, 16)


@pytest.mark.verify
@pytest.mark.parametrize("name", RULES + VARIABLES + FIELDS)
@pytest.mark.filterwarnings("ignore:.*lies outside the run")
def test_squares_has_the_same_cells_on_either_path(name):
    """A CPU takes too long over the whole of a padded window for more than a start."""
    options = ca.example(name) | {"days": 0.1, "every": 0.05, "replicas": 2, "cells": "last"}
    results = [simulate(**options, engine="squares" + path) for path in (GPU_PATH, "")]
    # Untracked cells are listed tile by tile, and only the CPU path has several tiles.
    tables = [ca.cell_table(result).dropna(axis=1) for result in results]
    tables = [cells.sort_values(list(cells), ignore_index=True) for cells in tables]
    results = [result.drop_dims(result.table_area.dims) for result in results]
    # Variables are floats, and two programs may join a product and a sum into one rounding differently.
    model = options.get("model", ca.Model())
    variables = list(model.variables)
    own = [*model.observables, *(f"variable_map_{variable}" for variable in variables)]
    fields = [f"field_map_{field}" for field in model.fields]
    xr.testing.assert_allclose(*(result[fields] for result in results), atol=1e-4)
    results = [result.drop_vars(fields) for result in results]
    pd.testing.assert_frame_equal(*(cells.drop(columns=variables) for cells in tables), check_exact=True)
    assert_same(*(result.drop_vars(own) for result in results))
    np.testing.assert_allclose(*(cells[variables] for cells in tables), rtol=1e-6, atol=1e-6)
    xr.testing.assert_allclose(*(result[own] for result in results), rtol=1e-6, atol=1e-6)


@every_engine
@pytest.mark.parametrize("rate", [0.5, 3])
def test_a_constant_death_rate_gives_exponential_decay(engine, rate):
    sheet = ca.Sheet(width=1500, height=1500, density=8080.808, cell_area=100)
    result = run(
        sheet, STILL.replace(death_max=rate, v_max=20), engine, days=2 / rate, every=0.5 / rate, replicas=8
    )
    assert_close(result.cell_count / result.cell_count[:, 0], np.exp(-rate * result.time.values), 0.012)
    assert (result.cell_count + result.deaths == result.cell_count[:, 0]).all()


@every_engine
@pytest.mark.parametrize("stages", [2, 6, 30])
def test_stages_give_erlang_cycles(engine, stages):
    sheet = ca.Sheet(width=1500, height=1500, density=1010.101)
    parameters = STILL.replace(gamma_max=1.3, stages=stages)
    options = {"days": 3, "track": True, "cells": [0], "model": ca.Model({"division": "1"})}
    result = run(sheet, parameters, engine, **options)
    # Stages that start uniform set off a wave, which the mean of each stage follows exactly.
    passing = stages * 1.3 * (np.roll(np.diag([1.0] * (stages - 1) + [2]), 1, axis=0) - np.eye(stages))
    rates, modes = np.linalg.eig(passing)
    assert rates.real.max() == pytest.approx(stages * 1.3 * (2 ** (1 / stages) - 1))
    weights = modes.sum(axis=0) * np.linalg.solve(modes, np.full(stages, 1 / stages))
    expected = (np.exp(np.outer(result.time, rates)) @ weights).real
    assert_close(result.cell_count / result.cell_count[:, 0], expected, 0.012)
    assert stats.chisquare(np.bincount(ca.cell_table(result).stage, minlength=stages)).pvalue > 1e-4

    cells = pd.concat(ca.lineage(result, replica) for replica in range(4))
    cycles = (cells.division_time_d - cells.birth_time_d)[cells.birth_time_d < 0.4].fillna(math.inf)
    quartiles = stats.gamma(stages, scale=1 / (stages * 1.3)).ppf([0.25, 0.5, 0.75])
    # Divisions are noted every 18 min, so each is spread over that time.
    assert_close(
        np.clip((quartiles - cycles.values[:, None]) * 80 + 0.5, 0, 1), np.array([0.25, 0.5, 0.75]), 0.05
    )


def lone_walks(engine, parameters, days, model=None, seeds=30):
    """The displacements in squares of tiny cells, which never hinder each other."""
    y, x = np.indices((12, 12)).reshape(2, -1) * 2 - 12
    start, steps = Tissue.of(x, y, 0.1), parameters.steps(days)
    ends = [
        advance(engine, start.tracked(False), parameters, steps, seed=seed, model=model or ca.Model())
        for seed in range(seeds)
    ]
    return np.concatenate([np.stack([end.x - x, end.y - y], axis=1) for end in ends])


@every_engine
@pytest.mark.parametrize(("persistence", "neighbours"), [(0.3, 4), (0.7, 8)])
def test_persistence_raises_the_diffusion_constant(engine, persistence, neighbours):
    parameters = STILL.replace(v_max=100, persistence=persistence, neighbours=neighbours)
    moves, square_step = parameters.migration_rate, {4: 1, 8: 1.5}[neighbours]
    # The long-time limit, less what the first moves lack.
    expected = moves * (1 + persistence) / (1 - persistence) - 2 * persistence / (1 - persistence) ** 2
    assert_close(
        (lone_walks(engine, parameters, 1, seeds=100) ** 2).sum(axis=1), square_step * expected, 0.005
    )


@every_engine
def test_cells_drift_down_a_steep_potential_at_three_eighths_of_v_max(engine):
    walks = lone_walks(engine, STILL.replace(v_max=80), 0.5, ca.Model({"potential": "10 * y"}))
    assert_close(walks * SIDE / 12, np.array([0, -3 / 8 * 80]), 0.005)


@every_engine
def test_density_settles_to_the_boltzmann_distribution(engine):
    scratch = ca.Scratch(width=12 * SIDE, height=12 * SIDE, gap=0, density=6060.606, cell_area=0.5)
    model = ca.Model({"potential": "x / L"}, {"L": 150})
    result = run(scratch, STILL.replace(v_max=200), engine, days=6, replicas=16, model=model)
    settled = result.density_profile.sel(time=slice(2, None)).mean("time")
    expected = np.exp(-result.strip.values / 150)
    assert_close(settled / settled.mean("strip"), expected / expected.mean(), 0.005)


@every_engine
def test_types_switch_in_a_chain_from_a_set_time(engine):
    types = {"a": {"share": 1, "becomes": "b"}, "b": {"becomes": "c", "switch_max": 0.5}, "c": {}}
    sheet, model = ca.Sheet(density=8080.808), ca.Model({"switch": "time > 0.5"}, types=types)
    result = run(sheet, STILL.replace(switch_max=2), engine, days=2, replicas=8, model=model)
    since = (result.time.values - 0.5).clip(0)
    a, b = np.exp(-2 * since), 2 / 1.5 * (np.exp(-0.5 * since) - np.exp(-2 * since))
    assert_close(result.cell_count_a / result.cell_count, a, 0.012)
    assert_close(result.cell_count_b / result.cell_count, b, 0.012)


OBSTACLES = np.random.default_rng(0).random((14, 19)) < 0.2


@every_engine
@pytest.mark.parametrize(
    ("lattice", "reach"),
    [
        (PLANE, 70),
        (Lattice((Axis("walls", 19, 0.5), Axis("periodic", 14, 0.5)), OBSTACLES), 45),
        (Lattice((Axis("periodic", 19), Axis("periodic", 14))), 200),
    ],
    ids=["plane", "walls and obstacles", "further than the frame"],
)
def test_a_cell_senses_the_smoothed_counts_over_the_smoothed_open_area(engine, lattice, reach, monkeypatch):
    """Growth tells what each cell has sensed, once its luck is taken out. No other test has this model."""
    monkeypatch.setattr("cellca_jax.core.processes.grow.further_uniform", lambda _: 0.5)
    rng, is_open = np.random.default_rng(1), ~OBSTACLES | (lattice.obstacles is None)
    y, x = np.nonzero(is_open & (rng.random(is_open.shape) < np.linspace(0.1, 1, 19)))
    types = rng.integers(2, size=x.size, dtype=np.int32)
    model = ca.Model({"growth": "(density + 3 * density_b) / 5000"}, types={"a": {"share": 1}, "b": {}})
    start = Tissue.of(x, y, 300)._replace(columns={"type": types}).tracked(True)
    # The sequential engine grows a cell a random number of times, so it takes many short steps.
    parameters = STILL.replace(alpha=1, reach=reach, dt=0.05 if engine == "sequential" else 6)
    after = advance(engine, start, parameters, parameters.steps(0.5), lattice, model=model)

    counts = np.zeros(is_open.shape)
    counts[y, x] = 1 + 3 * types
    expected = density_by_scipy(counts, is_open, lattice, reach)
    sensed = np.log(after.area / 300) / 0.5 * 5000
    rounding = 4 * 0.5 * 40**0.5 / (300 * 64) / 0.5 * 5000  # Four SD of 40 roundings to whole units.
    np.testing.assert_allclose(sensed, expected[y, x], 0.04 if engine == "sequential" else 0.002, rounding)
    assert sensed.mean() == pytest.approx(expected[y, x].mean(), rel=0.003)


@every_engine
def test_place_and_time_are_those_of_the_result(engine):
    model = ca.Model({"death": "(x > 40) * (y < -20) * (time > 0.25)"})
    parameters = ca.Parameters(death_max=20, v_max=10)
    result = run(ca.Colony(), parameters, engine, days=1, track=True, cells="all", model=model)
    deaths = pd.concat(ca.lineage(result, replica) for replica in range(4)).death_time_d.dropna()
    assert 0.25 <= deaths.min() < 0.3
    cells = pd.concat(ca.cell_table(result, 1, replica) for replica in range(4))
    right, below = cells.x_um > 40, cells.y_um < -20
    assert (right & below).sum() < 0.2 * min((right & ~below).sum(), (~right & below).sum())


@every_engine
@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            {"migration": "time / 0.5"},
            r"b\.migration = 'time / 0\.5' gave 1\.0\d* for a cell of the type b on day 0\.5",
        ),
        ({"division": "sqrt(x / 1e4)"}, "gave NaN"),
        ({"growth": "1 + 3e-5 * (time > 0.1)"}, r"gave 1\.0000[23] "),
        ({"death": "(300 - area) / 300"}, r"gave -0\.0"),
        ({"potential": "-1e3 * sqrt(300 - x) + 1e3 * -x"}, "potential .* gave NaN"),
    ],
    ids=lambda case: next(iter(case)) if isinstance(case, dict) else "",
)
def test_a_value_out_of_bounds_ends_the_run(engine, rules, message):
    model = ca.Model(types={"a": {"share": 0.9}, "b": {"share": 0.1, "rules": rules}})
    with pytest.raises(ca.LimitError, match=message):
        run(
            ca.Disc(radius=200, density=1010.101, cell_area=250),
            ca.Parameters(death_max=0.1),
            engine,
            model=model,
        )
