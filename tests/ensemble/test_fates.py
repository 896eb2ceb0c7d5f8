"""Results of a model that uses everything: what they hold, and that nothing but the seed decides them."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from formulas import formulas
from helpers import GPU_PATH, assert_same, simulate, sweep
from hypothesis import given, settings
from PIL import Image
from reference import JAX_ENGINES

import cellca_jax as ca
from cellca_jax.core.layouts.cells.state import ledger_size
from cellca_jax.model.formulas import vocabulary
from cellca_jax.runtime import compiler

EVERYTHING = ca.Model(
    rules={
        "death": "fill * min(1, density_red / lag)",
        "potential": "1e-3 * density",
        "migration": "1 - stage / 4 / (1 + time)",
    },
    constants={"lag": 1000},
    types={
        "red": {"share": 0.6, "becomes": "blue", "switch_max": 0.5, "stages": 3},
        "blue": {"share": 0.4, "persistence": 0.5, "v_max": 30, "rules": {"growth": "0.5"}},
    },
)
MORTAL = ca.Parameters(death_max=1, v_max=60, reach=50)
SCRATCH = ca.Scratch(width=500, height=300, gap=150, density=2020.202, cell_area=300)
OPTIONS = {"model": EVERYTHING, "days": 2, "replicas": 3, "track": True, "cells": "all", "maps": "all"}
FURTHER_ENGINES = [
    *(pytest.param(engine, marks=pytest.mark.slow) for engine in ("squares", "sequential")),
    *(pytest.param(engine + GPU_PATH, marks=pytest.mark.verify) for engine in JAX_ENGINES),
]
every_engine = pytest.mark.parametrize("engine", ["cells", *FURTHER_ENGINES])


@cache
def tracked(engine):
    return simulate(SCRATCH, MORTAL, engine=engine, **OPTIONS)


@every_engine
def test_counts_maps_tables_and_lineages_tell_one_story(engine):
    result = tracked(engine).isel(replica=1, map_replica=1)
    tree = ca.lineage(result)
    assert set(tree.fate) == {"alive", "died", "divided"}
    assert set(zip(tree.birth_type, tree.type, strict=True)) == {
        ("red", "red"),
        ("red", "blue"),
        ("blue", "blue"),
    }
    daughters = tree[tree.mother >= 0]
    assert (daughters.birth_type.values == tree.type[daughters.mother].values).all()
    assert (tree.fate[daughters.mother] == "divided").all()
    assert (tree.death_area_um2 >= tree.birth_area_um2 - 0.02)[
        (tree.fate == "died") & (tree.mother >= 0)
    ].all()
    end = tree.division_time_d.fillna(tree.death_time_d)
    for time in result.time.values:
        cells, now = ca.cell_table(result, time), result.sel(time=time, map_time=time)
        assert sorted(cells.cell) == list(
            tree.cell[~(tree.birth_time_d > time + 1e-9) & ~(end <= time + 1e-9)]
        )
        assert now.deaths == (tree.death_time_d <= time + 1e-9).sum()
        assert now.total_cell_area == pytest.approx(cells.area_um2.sum(), rel=1e-5)
        used = cells.groupby(["x_um", "y_um"]).area_um2.sum()
        assert used.max() <= 990.001
        assert now.colony_area == 990 * used.size
        assert cells.stage[cells.type == "blue"].max() == 0
        for name in ("red", "blue"):
            assert now[f"cell_count_{name}"] == (cells.type == name).sum()
            weights = now[f"density_map_{name}"].sum("y")
            assert (weights * now.x).sum() / weights.sum() == pytest.approx(
                cells.x_um[cells.type == name].mean(), rel=1e-4
            )
    assert (cells.type.values == tree.type[cells.cell].values).all()
    speeds = np.hypot(cells.dx_um, cells.dy_um) / result.lag.item()
    assert now.rms_velocity == pytest.approx(np.sqrt(np.mean(speeds**2)), rel=1e-5)
    assert 2 < now.rms_velocity < 30


@pytest.mark.parametrize("engine", [pytest.param("cells", marks=pytest.mark.slow), *FURTHER_ENGINES])
def test_a_replica_ignores_its_outputs_and_its_tracking(engine):
    other = simulate(SCRATCH, MORTAL, engine=engine, model=EVERYTHING, days=2, replicas=2, every=1 / 14)
    names = ["cell_count_red", "cell_count_blue", "deaths", "total_cell_area", "density_profile"]
    assert_same(other[names].isel(time=[0, 7, 14, 21, 28]), tracked(engine)[names].isel(replica=[0, 1]))


@pytest.mark.slow
@pytest.mark.parametrize("engine", JAX_ENGINES)
def test_a_replica_ignores_its_batch(engine):
    assert_same(simulate(SCRATCH, MORTAL, engine=engine, batch_size=4, workers=1, **OPTIONS), tracked(engine))


@every_engine
def test_a_run_goes_on_from_its_folder_as_if_it_had_never_stopped(engine, tmp_path):
    options = {**OPTIONS, "engine": engine, "out": tmp_path, "checkpoint_every": 0}
    # Half a day ends within a slow period, so the density is older than the saved cells.
    simulate(SCRATCH, MORTAL, **options | {"days": 0.5, "replicas": 2})
    simulate(SCRATCH, MORTAL, **options | {"replicas": 2, "extend": True, "keep_cells": False})
    assert_same(simulate(SCRATCH, MORTAL, **options, extend=True), tracked(engine))
    assert ca.model_of(ca.load(tmp_path)) == ca.read_config(tmp_path / "config.toml")["model"] == EVERYTHING
    with pytest.raises(ca.InputError, match="death is"):
        simulate(SCRATCH, MORTAL, **options | {"model": EVERYTHING.replace(rules={"death": "fill"})})


@pytest.mark.verify
def test_squares_has_the_same_cells_on_either_path():
    assert_same(tracked("squares" + GPU_PATH), tracked("squares"))


@pytest.mark.verify
@pytest.mark.parametrize("engine", [*JAX_ENGINES, "cells" + GPU_PATH])
def test_a_colony_ignores_its_batch_and_how_its_buffers_grew(engine, tmp_path):
    options = {
        **OPTIONS,
        "engine": engine,
        "replicas": 4,
        "days": 5,
        "maps": "last",
        "cells": "last",
        "workers": 1,
    }
    parameters = MORTAL.replace(v_max=250, death_max=0.3)
    wide = simulate(ca.Colony(), parameters, batch_size=4, **options)
    assert wide.x.size > 64
    simulate(ca.Colony(), parameters, batch_size=1, out=tmp_path, **options | {"days": 3.5})
    assert_same(simulate(ca.Colony(), parameters, batch_size=1, out=tmp_path, extend=True, **options), wide)


@pytest.mark.parametrize(
    "engine",
    [
        *(pytest.param(engine, marks=pytest.mark.slow) for engine in ("cells", "sequential")),
        pytest.param("squares", marks=pytest.mark.verify),  # It takes two minutes.
    ],
)
def test_the_log_grows_with_the_dead(engine):
    parameters = ca.Parameters(a0=0, gamma_max=10, alpha=20, death_max=14, v_max=10)
    options = {"model": ca.Model({"death": "fill"}), "days": 6, "replicas": 1, "engine": engine}
    sheet = ca.Sheet(width=380, height=380, density=1010.101, cell_area=300)
    result = simulate(sheet, parameters, track=True, **options)
    assert (ca.lineage(result).fate == "died").sum() == result.deaths[0, -1] > 2**13
    assert_same(result.total_cell_area, simulate(sheet, parameters, **options).total_cell_area)


def test_a_sweep_over_constants_and_types_compiles_once_and_equals_its_runs():
    whole, known = tracked("cells"), set(compiler._executables)
    vary = {"lag": [9000, 1000], "red.death_max": [0, 1], "blue.share": [0.4, 0.9], "reach": [50, 120]}
    result = sweep(SCRATCH, vary, parameters=MORTAL, **OPTIONS | {"replicas": 1, "maps": None, "cells": None})
    assert set(compiler._executables) == known
    assert np.unique(result.total_cell_area.isel(time=-1)).size == 16
    point = result.sel({"constant_lag": 1000, "red.death_max": 1, "blue.share": 0.4, "reach": 50})
    np.testing.assert_array_equal(point.cell_count_blue, whole.cell_count_blue[:1])
    pd.testing.assert_frame_equal(ca.lineage(point), ca.lineage(whole))
    other = ca.model_of(result.isel({"constant_lag": 0, "red.death_max": 0, "blue.share": 1, "reach": 0}))
    assert (other.constants["lag"], other.types["red"]["share"], other.types["red"]["death_max"]) == (
        9000,
        0.1,
        0,
    )


def test_a_constant_may_be_called_anything_that_a_result_holds():
    from cellca_jax.analysis.results import dimension_name

    taken = {*tracked("cells").variables, *tracked("cells").dims, *ca.replica_table(tracked("cells"))}
    free = {name for name in taken if dimension_name(name) == name}
    for name in free:
        with pytest.raises(ca.InputError, match="another name"):
            ca.Model(constants={name: 1})


@pytest.mark.slow
def test_rules_reach_the_workers_of_a_cluster():
    from distributed import Client

    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        assert_same(simulate(SCRATCH, MORTAL, client=client, **OPTIONS), tracked("cells"))


@pytest.mark.slow
def test_death_censors_division_times():
    parameters = ca.Parameters(alpha=0, v_max=0, a0=0, death_max=1)
    result = simulate(ca.Sheet(density=1010.101), parameters, days=3, track=True, replicas=8)
    (row,) = ca.division_times(result, edges=[0, 990]).itertuples()
    assert row.tau2_d == pytest.approx(math.log(2) / 1.3, rel=0.02)
    assert row.mean_d < 0.6 / 1.3
    survival = ca.division_time_distribution(result, edges=[0, 0.506, 1.006])
    np.testing.assert_allclose(survival.undivided, np.exp(-1.3 * np.array([0.506, 1.006])), rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["cells", "squares", "sequential"])
def test_a_colony_that_dies_out_is_a_result(engine):
    result = simulate(
        ca.Colony(), ca.Parameters(death_max=0.5), days=1, replicas=24, engine=engine, track=True
    )
    is_extinct = result.cell_count.values[:, 0] == 0
    assert 3 < is_extinct.sum() < 21
    assert result.attrs["status"] == "complete"
    assert (result.colony_area[is_extinct] == 0).all()
    assert result.median_cell_area[is_extinct].isnull().all()
    for replica in np.flatnonzero(is_extinct):
        assert ca.lineage(result, replica).death_time_d.max() == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scenario", ["colony", "scratch --set height=200", "disc --set radius=100"])
def test_an_extinct_tissue_is_saved_plotted_exported_and_extended(cellca, tmp_path, scenario):
    line = f"run {scenario} --set death_max=30 --track --replicas 2 --seed 1 --out gone"
    assert "2 of 2 replicas died out" in cellca(f"{line} --days 1").out
    cellca(f"{line} --days 1.5 --extend")
    cellca("plot gone")
    cellca("export gone")
    last = pd.read_csv(tmp_path / "gone" / "summary.csv").iloc[-1]
    assert (last.time_d, last.replicas, last.cell_count_mean) == (1.5, 2, 0)
    assert set(pd.read_csv(tmp_path / "gone" / "lineage.csv").fate) <= {"died", "divided"}


@pytest.mark.slow
def test_the_command_line_takes_rules_and_colours_by_type(cellca, tmp_path):
    (tmp_path / "model.toml").write_text(cellca("example competition").out)
    flags = "--rule 'loser.death=min(1, density_winner / k)' --constant k=3000 --days 2 --replicas 2 --seed 1"
    assert "loser.death = min(1, density_winner / k)" in cellca(f"run model.toml {flags} --out one").out
    cellca("run one/config.toml --out again")
    (tmp_path / "points.csv").write_text("k,loser.death_max (1/d)\n3000,1.5\n6000,0\n")
    cellca(f"sweep model.toml {flags} --points points.csv --out many")
    one, again, many = (pd.read_csv(tmp_path / name / "replicas.csv") for name in ("one", "again", "many"))
    pd.testing.assert_frame_equal(one, again)
    pd.testing.assert_frame_equal(one, many.loc[many.k == 3000, one.columns])
    assert (one.cell_count_winner + one.cell_count_loser == one.cell_count).all()
    assert many.deaths[many["loser.death_max"] == 0].max() == 0

    cellca("run model.toml --preview --out start")
    (tmp_path / "counts.csv").write_text("time (d),cell count,deaths\n0,1100,0\n1,2500,300\n")
    figures = cellca("plot one --measured cell_count_loser=counts.csv --measured deaths=counts.csv").out
    assert all(f"{name}.png" in figures for name in ("type_maps", "cell_count_loser", "deaths"))
    for picture in ("one/figures/movie.gif", "start/preview.png"):
        pixels = np.asarray(Image.open(tmp_path / picture).convert("RGB"), int)
        shares = [(abs(pixels - colour).max(axis=2) < 12).sum() for colour in ([0, 114, 178], [213, 94, 0])]
        assert shares[0] / sum(shares) == pytest.approx(0.3, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["cells", "sequential"])
def test_one_entry_adds_a_function_or_a_sensed_quantity(engine, monkeypatch):
    """Those of docs/architecture.md."""
    tanh = vocabulary.Operation(lambda xp, a: xp.tanh(a), 1, r"\tanh\left({}\right)", True)
    for entries in (vocabulary.FUNCTIONS, vocabulary.OPERATIONS):
        monkeypatch.setitem(entries, "tanh", tanh)
    monkeypatch.setitem(vocabulary.SENSED, "r", vocabulary.Sensed("", "sqrt(x**2 + y**2)"))
    disc, parameters = (
        ca.Disc(radius=300, density=1010.101, cell_area=100),
        ca.Parameters(gamma_max=0, v_max=0),
    )
    model = ca.Model({"growth": "tanh(r / 200)"})
    cells = ca.cell_table(
        simulate(disc, parameters, model=model, days=1, replicas=1, cells="last", engine=engine)
    )
    expected = 1.3 * np.tanh(np.hypot(cells.x_um, cells.y_um) / 200)
    assert np.polyfit(expected, np.log(cells.area_um2 / 100), 1) == pytest.approx([1, 0], abs=0.04)


IDLE = ["0", "density**0", "stage**0", "fill**0 * time**0", "x**0", "max(1, 2) / 2", "area > 0", "0 * y"]
TERMS = ["area", "stage", "time", "x", "y", "fill", "density", "density_a", "alpha", *IDLE]


@pytest.mark.slow
@pytest.mark.parametrize("engine", JAX_ENGINES)
@pytest.mark.parametrize("formula", IDLE[:4])
def test_a_formula_may_ignore_what_it_names(engine, formula):
    """XLA simplifies these away, and would abort on a kernel that is left with an unused array."""
    rules = dict.fromkeys(("division", "growth", "migration", "death"), formula)
    parameters = ca.Parameters(stages=2, death_max=1)
    result = simulate(ca.Box(grid=5), parameters, model=ca.Model(rules), days=0.5, replicas=2, engine=engine)
    assert bool(result.deaths.max()) == (formula != "0")


@pytest.mark.slow
@pytest.mark.parametrize("track", [False, True])
def test_a_formula_may_ignore_a_ledger_that_is_as_long_as_the_list(track):
    well, model = np.pad(np.ones((8, 8), bool), 26), ca.Model({"division": "fill**0"})
    pattern = ca.Pattern(image=well, obstacles=~well, pixel_size=990**0.5, density=2000, boundary="walls")
    result = simulate(pattern, ca.Parameters(stages=2), model=model, days=0.5, replicas=1, track=track)
    assert result.cell_count[0, -1] > 1.5 * result.cell_count[0, 0]
    shape = list(compiler._executables)[-1][0].context.shape
    assert ledger_size(shape) == shape.capacity


@pytest.mark.verify
@pytest.mark.parametrize("engine", JAX_ENGINES)
@settings(max_examples=20)
@given(*[formulas(TERMS, 3)] * 5, formulas([term for term in TERMS if "fill" not in term], 3))
def test_any_rules_run_or_are_refused(engine, division, growth, migration, death, switch, potential):
    def share(formula):
        return f"min(1, max(0, {formula}))"

    rules = {
        "division": share(division),
        "growth": share(growth),
        "death": share(death),
        "potential": potential,
    }
    own = {"migration": share(migration), "switch": share(switch)}
    types = {"a": {"share": 0.5, "becomes": "b", "rules": own}, "b": {"share": 0.5, "stages": 2}}
    try:
        model, parameters = ca.Model(rules, types=types), ca.Parameters(death_max=1, switch_max=1)
        result = simulate(ca.Box(grid=5), parameters, model=model, days=0.5, replicas=1, engine=engine)
    except ca.CellcaError as error:
        assert "NaN" in str(error) or "chained" in str(error)
    else:
        assert (result.cell_count_a + result.cell_count_b == result.cell_count).all()
