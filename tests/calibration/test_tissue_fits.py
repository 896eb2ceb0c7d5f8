"""Fits of a user's rules to scratches and discs, predictions, and comparisons. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from helpers import simulate
from roundness import lead_of_axes

import cellca_jax as ca
from cellca_jax.api import searching
from cellca_jax.storage.batches import FolderStore
from experiments.fit_problems import Synthetic

pytestmark = pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")
QUIET = {"seed": 1, "progress": False}
RULES = {"potential": "pressure * density", "division": "max(0, 1 - density/capacity)"}
TRUTH = {"v_max": 35, "gamma_max": 1.4, "pressure": 0.006, "capacity": 2200}
MODEL = ca.Model(RULES, {name: TRUTH[name] for name in ("pressure", "capacity")})


def scratch_table(density, seed, replicate=1, model=MODEL, **values):
    """By a plain run of the sequential engine, which shares no observing with a fit."""
    parameters = ca.Parameters(**{"v_max": 35, "gamma_max": 1.4, "alpha": 0.5} | values)
    scratch = ca.Scratch(width=40 * parameters.square_side, gap=500, density=density, cell_area=250)
    result = simulate(scratch, parameters, model=model, days=2, replicas=1, seed=seed, engine="sequential")
    table = ca.density_along_x(result, 63).squeeze().to_dataframe("density_per_mm2").reset_index()
    table = table.rename(columns={"time": "time_d", "x": "x_um"})[["time_d", "x_um", "density_per_mm2"]]
    return table.assign(seeded=density, replicate=replicate)


def scratches(seed=0, **options):
    return pd.concat(
        scratch_table(density, 1000 + 10 * seed + 2 * index + replicate, replicate, **options)
        for index, density in enumerate((400, 900, 1500))
        for replicate in (1, 2)
    )


def still(table, kind, **options):
    """Cells that neither move nor divide must give back their first profile."""
    frozen = {"v_max": 0, "gamma_max": 0}
    return ca.predict(kind, table, fixed=frozen, replicas=16, engine="sequential", **QUIET, **options)


@pytest.mark.parametrize(("kind", "place", "first"), [("scratch", "x_um", -350), ("disc", "radius_um", 150)])
def test_a_prediction_starts_from_the_first_profile_and_never_sees_the_later_ones(kind, place, first):
    levels = [3000, 3000, 1000, 1000, 1000, 2000, 2000]
    grid = pd.MultiIndex.from_product([[6, 7, 9], first + 300 * np.arange(7)], names=["time_h", place])
    table = grid.to_frame(index=False).assign(density_per_mm2=np.tile(levels, 3))
    found = still(table, kind)
    assert list(found) == ["tissue", "time_d", "position_um", "measured_per_mm2", "model_per_mm2"]
    np.testing.assert_allclose(
        found[["time_d", "position_um"]], table[["time_h", place]] / [24, 1], atol=1e-6
    )
    np.testing.assert_allclose(found.model_per_mm2, found.measured_per_mm2, rtol=0.06)
    table.loc[table.time_h > 6, "density_per_mm2"] = 0
    np.testing.assert_array_equal(still(table, kind).model_per_mm2, found.model_per_mm2)


def test_a_prediction_writes_its_table_and_names_stay_text(cellca, tmp_path):
    rows = [f"{well},{hour},{width}" for well in ("=1+1", "$b$") for hour, width in ((0, 500), (2, 400))]
    (tmp_path / "w.csv").write_text("\n".join(["well,time_h,wound_width_um", *rows]))
    line = "predict scratch --profiles w.csv --set v_max=0 --replicas 1 --engine sequential --out p"
    assert "100 µm" in cellca(line).out
    table = pd.read_csv("p/prediction.csv")
    assert (set(table.tissue), set(table.model_um)) == ({"'=1+1", "$b$"}, {500})
    assert (tmp_path / "p" / "prediction.png").stat().st_size
    assert "--overwrite" in cellca(line, 1).err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--free crowed", "Did you mean 'crowded'"),
        ("--free a.v_max", "Unknown type 'a'"),
        ("--free v_max --hold-out seeding=1", "seeded_cells_per_well"),
        ("--free v_max --hold-out replicate=7", "has replicate=7"),
        ("--free v_max --hold-out replicate=1,2,3", "leaves nothing to fit"),
        ("--free v_max --hold-out replicate", "--hold-out COLUMN=VALUE"),
        ("--free v_max --set gap=3", "comes from each tissue's first profile"),
        ("--free k --constant k=0 --rule potential=k*x", "--range k=LOW:HIGH"),
        ("--per-group v_max --hold-out seeded_cells_per_well=12000", "All of the group '12000' is held out"),
        (
            "--per-group v_max --where seeded_cells_per_well=12000 --group-by seeded_cells_per_well",
            "two groups",
        ),
        ("--per-group v_max,reach --group-by tissue", "the limit is 24"),
        ("", "Give --free"),
        ("--free v_max --method gradiant", "Did you mean 'gradient'"),
        ("--free v_max,stages --method gradient", "stages is a whole number"),
    ],
)
def test_a_fit_that_cannot_work_is_refused(cellca, tmp_path, flags, words):
    assert words in cellca(f"fit scratch --profiles {ca.datasets.JIN_SCRATCHES} --config pc3 {flags}", 1).err
    assert not list(tmp_path.iterdir())


@pytest.mark.verify
def test_own_constants_come_back_and_the_true_model_wins(cellca, tmp_path):
    scratches().to_csv("data.csv", index=False)
    start = ca.Model(RULES, {"pressure": 0.01, "capacity": 3000})
    shared = {"hold_out": "replicate=2", "fixed": {"alpha": 0.5, "cell_area": 250}, **QUIET}
    fit = ca.fit_scratch("data.csv", model=start, free=list(TRUTH), simulations=900, out="true", **shared)
    for name, value in TRUTH.items():
        assert fit[name].low < value < fit[name].high, fit
    assert fit.details["held_out"]["tissues"] == ["1500/2", "400/2", "900/2"]
    assert 0.9 < fit.details["held_out"]["share_in_band"] <= 1
    ca.fit_scratch(
        "data.csv", rules={"division": "1"}, free="v_max,gamma_max", simulations=300, out="free", **shared
    )
    report = cellca("compare free true").out
    assert "free is worse than true" in report
    assert "Prefer true." in report

    loaded = ca.load_fit("true")
    assert (loaded.estimates, loaded.config(), loaded.report()) == (fit.estimates, fit.config(), fit.report())
    cellca("run true/parameters.toml --replicas 1 --out run")
    assert ca.model_of(ca.load("run")) == fit.model
    cellca("predict scratch --profiles data.csv --config true --where replicate=2 --seed 1 --out bands")
    table = pd.read_csv("bands/prediction.csv").query("time_d > 0")
    assert 0.9 < table.measured_per_mm2.between(table.low_per_mm2, table.high_per_mm2).mean() < 0.995


@pytest.mark.parametrize(
    ("free", "method", "expected"),
    [
        ("v_max,alpha", None, (False, 500)),
        ("v_max,alpha,a0,m,sigma", None, (False, 1250)),
        ("v_max,alpha,a0,m,sigma,f_min", "auto", (True, 600)),
        ("v_max,alpha,a0,m,sigma,stages", None, (False, 1500)),
        ("v_max,alpha,a0,m,sigma,f_min", "search", (False, 1500)),
        ("v_max", "Gradient", (True, 103)),
    ],
)
def test_the_method_follows_the_free_values(free, method, expected, monkeypatch):
    chosen = []
    monkeypatch.setattr(
        searching, "automaton_fit", lambda _, __, search, *rest: chosen.append(search) or ca.fit_speed()
    )
    ca.fit_colony(ca.datasets.puliafito_area(), free=free, method=method, **QUIET)
    assert (chosen[0].by_gradient, pytest.approx(sum(chosen[0].budget.planned), rel=0.02)) == expected


@pytest.mark.slow
def test_a_descent_finds_the_truth_from_afar_and_resumes_with_its_own_method(tmp_path, monkeypatch):
    table, start = scratch_table(900, 7), {"v_max": 150, "gamma_max": 0.4}
    options = {"model": MODEL, "free": [*start], "parameters": ca.Parameters(**start), **QUIET}
    options["fixed"] = {"alpha": 0.5, "cell_area": 250}
    unbroken = ca.fit_scratch(table, method="gradient", **options)
    for name in start:
        assert unbroken[name].low < TRUTH[name] < unbroken[name].high, unbroken
        assert unbroken[name].value == pytest.approx(TRUTH[name], rel=0.25)
    saves, real = [], FolderStore.put

    def put(store, records):
        saves.append(len(records))
        if len(saves) == 60:
            raise KeyboardInterrupt
        real(store, records)

    monkeypatch.setattr(FolderStore, "put", put)
    with pytest.raises(KeyboardInterrupt):
        ca.fit_scratch(table, method="gradient", out=tmp_path, **options)
    with pytest.raises(ca.InputError, match="method is gradient there and search here"):
        ca.fit_scratch(table, method="search", out=tmp_path, **options)
    resumed = ca.fit_scratch(table, out=tmp_path, **options)
    assert (resumed.estimates, resumed.details["method"]) == (unbroken.estimates, "gradient")
    assert sum(saves) < unbroken.details["runs"] + 60 / 2, "It started over."


@pytest.mark.slow
def test_held_out_tissues_take_no_part_in_a_fit():
    table = pd.concat(scratch_table(900, 7, replicate) for replicate in (1, 2))
    options = {"model": MODEL, "free": "v_max", "hold_out": "replicate=2", "simulations": 40, **QUIET}
    changed = table.assign(density_per_mm2=table.density_per_mm2 * table.replicate)
    first, second = ca.fit_scratch(table, **options), ca.fit_scratch(changed, **options)
    assert first.estimates == second.estimates
    assert first.details["held_out"]["rms_error"] != second.details["held_out"]["rms_error"]


@pytest.mark.parametrize(
    "quantity",
    [
        pytest.param("wound_width", marks=pytest.mark.slow),
        pytest.param("wound_area", marks=pytest.mark.verify),
    ],
)
def test_a_drugs_effect_is_measured_from_wounds(quantity, tmp_path):
    scratch, columns = ca.Scratch(density=2500, cell_area=250, gap=600), {}
    for seed, (name, v_max) in enumerate((("drug", 20), ("control", 60))):
        result = simulate(scratch, ca.Parameters(v_max=v_max), days=1, every=0.125, replicas=3, seed=seed)
        columns[name] = result[quantity].to_dataframe().reset_index().assign(condition=name)
    unit = "um" if quantity == "wound_width" else "um2"
    table = pd.concat(columns.values()).rename(columns={"time": "time_d", quantity: f"{quantity}_{unit}"})
    options = {"fixed": {"density": 2500, "cell_area": 250}, "hold_out": "replica=2", "simulations": 400}
    fit = ca.fit_scratch(table, per_group="v_max", out=tmp_path, **options, **QUIET)
    effect = fit.details["effects"]["v_max[drug] / v_max[control]"]
    assert effect["low"] < 1 / 3 < effect["high"] < 0.5, fit
    assert fit.config("drug")["parameters"].v_max == fit["v_max[drug]"].value == pytest.approx(20, rel=0.15)
    assert ca.read_config(tmp_path / "parameters.toml")["parameters"].v_max == fit["v_max[control]"].value
    assert (
        ca.predict("scratch", table, tmp_path, replicas=4, **QUIET).attrs["rms_error"]
        < 0.05 * table.iloc[0, 2]
    )


@pytest.mark.verify
def test_a_colony_fit_frees_a_types_value_and_holds_colonies_out():
    model = ca.Model(types={"slow": {"share": 1, "gamma_max": 0.8}})
    result = simulate(ca.Colony(), model=model, days=4, replicas=8, engine="sequential")
    table = result.colony_area.to_dataframe("area_um2").reset_index().rename(columns={"time": "time_d"})
    start = model.with_values({"slow.gamma_max": 2})
    fit = ca.fit_colony(
        table, model=start, free="slow.gamma_max", hold_out="replica=0,1", simulations=120, **QUIET
    )
    assert fit["slow.gamma_max"].low < 0.8 < fit["slow.gamma_max"].high < 1.1
    assert fit.model.types["slow"]["gamma_max"] == fit["slow.gamma_max"].value
    assert (fit.details["colonies"], set(fit.curves["held_out"].n)) == (6, {2})


@pytest.mark.slow
def test_pc3_predicts_the_seedings_that_it_was_not_fitted_to():
    table = ca.predict(
        "scratch", ca.datasets.JIN_SCRATCHES, "pc3", where="seeded_cells_per_well=12000,16000,20000", **QUIET
    )
    table = table.query("time_d > 0 and position_um > 25")
    means = table.groupby([table.tissue.str[:5], "time_d", "position_um"]).mean(numeric_only=True)
    assert np.sqrt(np.mean((means.model_per_mm2 - means.measured_per_mm2) ** 2)) <= 120


@pytest.mark.parametrize(
    "radius", [pytest.param(850, marks=pytest.mark.slow), pytest.param(1700, marks=pytest.mark.verify)]
)
def test_mdcks_edge_advances_at_30_um_an_hour_and_stays_round(radius):
    example = ca.example("mdck")
    example["scenario"] = example["scenario"].replace(radius=radius)
    result = simulate(**example, replicas=8, cells="last")
    radii = ca.colony_radius(result).values[0]
    assert (radii[-1] - radii[0]) / 48 == pytest.approx(30, rel=0.1)
    assert all(abs(lead_of_axes(result, share)) < 0.02 for share in (0.5, 0.95, 0.995))


@pytest.mark.verify
def test_intervals_of_own_constants_hold_the_truth():
    start, held = ca.Model(RULES, {"pressure": 0.01, "capacity": 3000}), []
    for seed in range(10):
        options = {"fixed": {"alpha": 0.5, "cell_area": 250}, "where": "replicate=1", "progress": False}
        fit = ca.fit_scratch(scratches(seed), model=start, free=list(TRUTH), seed=seed, **options)
        held.append([fit[name].low < value < fit[name].high for name, value in TRUTH.items()])
    print(np.sum(held, axis=0))
    assert np.sum(held) >= 34


@pytest.mark.verify
@pytest.mark.parametrize("kind", ["disc", "scratch"])
def test_with_12_values_a_descent_fits_as_well_as_a_search_in_half_the_runs(kind):
    problem = Synthetic(kind, 12, seed=3)
    descent, search = (problem.fit(method=method) for method in ("auto", "search"))
    assert descent.details["runs"] <= search.details["runs"] / 2
    errors = [problem.error(fit.table().value.to_dict()) for fit in (descent, search)]
    assert errors[0] < 1.1 * errors[1]
    assert sum(descent[name].low <= value <= descent[name].high for name, value in problem.truth.items()) > 9
