"""Fits of any curves, and of tissues that differ. The data are synthetic, but for Jin's and Browning's."""

import numpy as np
import pandas as pd
import pytest
from helpers import simulate, sweep

import cellca_jax as ca
from cellca_jax.storage.batches import FolderStore
from experiments.spread_of_tissues import coverage

pytestmark = pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")
QUIET = {"seed": 1, "progress": False}
KILLING = """
[scenario]
name = "sheet"
width = 400
height = 400
density = 600
cell_area = 20
[parameters]
v_max = 0
alpha = 0
gamma_max = 0.5
death_max = 6
[constants]
dose = 0
ec50 = 1
[rules]
division = "1"
death = "dose / (dose + ec50)"
"""


def counts(ec50=2.0, gamma_max=0.8, doses=(0, 0.2, 0.6, 2, 100), wells=2):
    """Of a birth and death process, drawn without the automaton. The highest dose leaves no cell."""
    rng, rows = np.random.default_rng(0), []
    for dose, well in pd.MultiIndex.from_product([doses, range(wells)]):
        cells, death = 100, 6 * dose / (dose + ec50)
        for step in range(2001):
            rows += [(dose, well, step / 1000, cells)] * (step % 250 == 0)
            cells += rng.binomial(cells, gamma_max / 1000) - rng.binomial(cells, death / 1000)
    return pd.DataFrame(rows, columns=["dose", "replicate", "time_d", "cell_count"])


@pytest.fixture
def killing(tmp_path):
    (tmp_path / "killing.toml").write_text(KILLING)
    return tmp_path / "killing.toml"


def test_a_prediction_follows_each_rows_values_and_a_dead_tissue_counts_as_zero(killing):
    table = counts(doses=(0, 1, 1000), wells=1).assign(density_per_mm2=range(27))
    found = ca.predict(
        "curves", table, killing, fixed={"death_max": 12}, replicas=40, engine="sequential", **QUIET
    )
    cells = found[found.group == "cell_count"]
    expected = 100 * np.exp((0.5 - 12 * cells.set_dose / (cells.set_dose + 1)) * cells.time_d)
    np.testing.assert_allclose(cells.model, expected, rtol=0.06, atol=1.5)
    assert found.query("set_dose == 1000 and time_d == 2").model.tolist() == [0, 0]


@pytest.mark.slow
def test_counts_at_a_row_of_doses_give_one_ec50_which_predicts_and_compares(cellca, killing, tmp_path):
    (table := counts()).to_csv("counts.csv", index=False)
    assert (table.cell_count == 0).any()
    line = "fit curves --config killing.toml --data counts.csv --hold-out dose=0.6 --simulations 900 --seed 1"
    said = cellca(f"{line} --free ec50,gamma_max --out both")
    assert "dose is set by the column 'dose'" in said.err and "failed" not in said.err
    fit = ca.load_fit("both")
    for name, value in {"ec50": 2, "gamma_max": 0.8}.items():
        assert fit[name].low < value < fit[name].high and fit[name].value == pytest.approx(value, rel=0.2), (
            fit
        )
    assert fit.details["runs"] <= 900 and fit.details["held_out"]["tissues"] == ["dose=0.6/0", "dose=0.6/1"]
    assert ca.read_config("both/parameters.toml")["model"].constants == {"dose": 0, "ec50": fit["ec50"].value}
    cellca(f"{line} --free gamma_max --set ec50=0.3 --method gradient --out wrong")
    assert "wrong is worse than both" in cellca("compare both wrong").out
    counts(doses=(0.1, 5), wells=20).to_csv("others.csv", index=False)
    cellca("predict curves both --data others.csv --seed 1 --out others")
    found = pd.read_csv("others/prediction.csv")
    assert found.measured.between(found.low, found.high).mean() > 0.9
    assert (found.high / found.low)[found.set_dose == 0.1].max() < 4


@pytest.mark.slow
def test_a_fit_with_groups_resumes_and_runs_on_dask(killing, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    lines = {"fast": 1.2, "slow": 0.4}
    table = pd.concat(
        counts(gamma_max=rate, doses=(0, 0.2)).assign(cell_line=name) for name, rate in lines.items()
    )
    options = {"config": killing, "per_group": "gamma_max", "fixed": {"ec50": 2}, "simulations": 240, **QUIET}
    unbroken = ca.fit_curves(table, **options)
    for name, rate in lines.items():
        assert unbroken[f"gamma_max[{name}]"].low < rate < unbroken[f"gamma_max[{name}]"].high < rate + 0.3
    saves, real = [], FolderStore.put

    def put(store, records):
        saves.append(len(records))
        if sum(saves) > 100:
            raise KeyboardInterrupt
        real(store, records)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(FolderStore, "put", put)
        ca.fit_curves(table, out=tmp_path / "fit", **options)
    with pytest.raises(ca.InputError, match="checksum"):
        ca.fit_curves(table.assign(dose=2 * table.dose), out=tmp_path / "fit", **options)
    with (
        LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        resumed = ca.fit_curves(table, out=tmp_path / "fit", scheduler=client, **options)
    assert resumed.estimates == unbroken.estimates


@pytest.mark.slow
def test_a_fit_to_a_pattern_keeps_its_image(tmp_path):
    pattern = ca.Pattern(image=np.eye(6, dtype=bool), pixel_size=60, density=2000)
    table = {"time_d": [0, 0.2, 0.4], "cell_count": [45, 55, 70]}
    ca.fit_curves(
        table, config={"scenario": pattern}, free="gamma_max", simulations=60, out=tmp_path, **QUIET
    )
    assert ca.load_fit(tmp_path).scenario == pattern


@pytest.mark.slow
def test_colonies_get_a_value_for_each_group(tmp_path):
    parts = []
    for seed, (name, alpha) in enumerate({"drug": 0.7, "control": 1.4}.items()):
        result = simulate(ca.Colony(), ca.Parameters(alpha=alpha), days=3, replicas=6, seed=seed)
        parts.append(result.colony_area.to_dataframe("area_um2").reset_index().assign(treatment=name))
    table = pd.concat(parts).rename(columns={"time": "time_d"})
    fit = ca.fit_colony(
        table, free=None, per_group="alpha", hold_out="replica=0", simulations=300, out=tmp_path, **QUIET
    )
    effect = fit.details["effects"]["alpha[drug] / alpha[control]"]
    assert effect["low"] < 0.5 < effect["high"] < 0.85, fit
    assert fit.curves["prediction"].groupby("tissue").n.max().to_dict() == {"control": 5, "drug": 5}


@pytest.mark.verify
@pytest.mark.parametrize("wells", [1, 3])
def test_a_scratch_assay_at_several_doses_gives_back_its_values(wells):
    truth, rng = {"ec50": 2.5, "v_max": 35, "gamma_max": 0.9}, np.random.default_rng(0)
    rules = {"migration": "1 / (1 + dose/ec50)", "division": "exp(-(a0/area)**m) / (1 + dose/ec50)"}
    scratch, model = ca.Scratch(density=2000, cell_area=250), ca.Model(rules, {"dose": 0, "ec50": 1})
    options = {"days": 2, "every": 0.25, "replicas": wells, "independent": True, "engine": "sequential"}
    vary = {"dose": [0, 0.3, 1, 3, 10, 30], **{name: [value] for name, value in truth.items()}}
    table = sweep(scratch, model=model, vary=vary, **options)[["wound_width", "cell_count"]].to_dataframe()
    table = (table * rng.normal(1, 0.03, table.shape)).reset_index().drop(columns=[*truth])
    config = {"scenario": scratch, "model": model}
    fit = ca.fit_curves(table.rename(columns={"time": "time_d"}), config=config, free=[*truth], **QUIET)
    print(fit)
    for name, value in truth.items():
        assert fit[name].low < value < fit[name].high and fit[name].value == pytest.approx(value, rel=0.2)


@pytest.mark.verify
@pytest.mark.parametrize("kind", ["curves", "scratch", "colony"])
def test_intervals_hold_the_mean_of_tissues_that_differ_in_53_of_60_problems(kind):
    assert (coverage(kind)["intervals that hold the mean"] >= 53).all()


@pytest.mark.verify
def test_bands_hold_92_to_98_per_cent_of_jins_held_out_points():
    hold_out = "seeded_cells_per_well=12000,16000,20000"
    fit = ca.fit_scratch(
        ca.datasets.JIN_SCRATCHES, config="pc3", free="v_max,gamma_max,crowded", hold_out=hold_out, **QUIET
    )
    print(fit)
    assert 0.92 <= fit.details["held_out"]["share_in_band"] <= 0.98


@pytest.mark.parametrize(
    ("line", "most"),
    [
        pytest.param("WM983b", 26, marks=pytest.mark.slow),
        pytest.param(
            "WM793b", 38, marks=[pytest.mark.verify, pytest.mark.xfail(reason="It errs by 39.6 µm.")]
        ),
    ],
)
def test_the_spheroid_examples_predict_the_seedings_that_they_were_not_fitted_to(line, most):
    found = ca.predict(
        "curves",
        ca.datasets.BROWNING_SPHEROIDS,
        line.lower(),
        where={"cell_line": line, "seeded_cells": [2500, 10000]},
        start_from={"radius": "outer_radius_um"},
        replicas=1,
        **QUIET,
    )
    assert found.attrs["rms_error"] <= most
