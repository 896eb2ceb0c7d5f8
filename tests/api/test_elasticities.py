import json

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL_DISC
from reference import DATA

import cellca_jax as ca
from cellca_jax.calibration.gradients.identifiability import judged

QUIET = {"seed": 1, "progress": False}


def test_a_small_discs_agree_with_large_ensembles_of_the_sequential_engine():
    known = pd.read_csv(DATA / "disc_elasticities.csv").set_index(["observable", "time", "value"]).to_xarray()
    chosen = {
        "values": known.value.values,
        "observables": known.observable.values,
        "times": known.time.values,
    }
    found = ca.elasticities(ca.Disc(radius=315), replicas=32, **chosen, **QUIET)
    apart = found.elasticity - known.elasticity
    assert apart.size == 28
    assert abs(apart).max() < 0.1
    assert 0.5 < float((apart**2 / (found.standard_error**2 + known.standard_error**2)).mean()) ** 0.5 < 2


def test_values_that_act_only_as_a_product_cannot_be_told_apart():
    model = ca.Model({"division": "part**2 * (area > 1)"}, {"part": 0.8, "idle": 2})
    values = "gamma_max,part,v_max,idle,death_max"
    found = ca.elasticities(SMALL_DISC, model=model, values=values, days=1, every=0.25, noise=0.03, **QUIET)
    count = found.elasticity.sel(observable="cell_count")
    np.testing.assert_allclose(count.sel(value="gamma_max"), 1.3 * 0.64 * found.time, atol=0.06)
    assert not found.elasticity.sel(value=["idle", "death_max"]).any()
    assert found.interval_factor.dropna("value").value.values.tolist() == ["part", "v_max"]
    np.testing.assert_allclose(found.unseen.sel(combination="gamma_max"), [1, -0.5, 0, 0, 0], atol=0.05)
    findings = "\n".join(found.attrs["findings"])
    assert "cannot tell gamma_max from part:" in findings
    assert "Too little effect shows of idle, death_max." in findings


def test_chance_in_the_elasticities_does_not_pass_for_an_effect():
    rng, replicas = np.random.default_rng(0), 32
    each = rng.normal(0, 20, (replicas, 40, 3)) + np.outer(np.linspace(10, 50, 40), [1, -2, 0])
    verdict = judged((each.sum(axis=0) - each) / (replicas - 1))
    assert [*verdict.factors] == [1]
    assert verdict.factors[1] == pytest.approx(
        np.exp(1.96 / np.linalg.norm(np.linspace(20, 100, 40))), rel=1e-3
    )
    np.testing.assert_allclose(
        [trace.exponents for trace in verdict.unseen.values()], [[1, 0.5, 0], [0, 0, 1]], atol=0.03
    )


@pytest.mark.slow
def test_by_default_it_takes_all_values_that_act():
    found = ca.elasticities(**ca.example("competition") | {"days": 0.5, "replicas": 4}, **QUIET)
    assert {"a_max", "a0", "reach", "lethal_density", "loser.death_max"} <= set(found.value.values)
    assert not {"dt", "neighbours", "switch_max", "death_max", "loser.share"} & set(found.value.values)
    assert {"deaths", "cell_count_loser"} <= set(found.observable.values)
    assert found.elasticity.sel(observable="deaths", value="loser.death_max").item() > 0


def test_the_command_writes_what_the_function_returns(cellca, tmp_path):
    line = "elasticities disc --set radius=150 --values alpha,radius --times 6h,12h --replicas 4 --seed 1"
    line += " --out e"
    assert "They determine" in cellca(line).out
    found = ca.elasticities(
        ca.Disc(radius=150), values="alpha,radius", times=[0.25, 0.5], replicas=4, **QUIET
    )
    table = pd.read_csv("e/elasticities.csv").set_index(["observable", "time_d", "value"])
    np.testing.assert_allclose(table.elasticity, found.elasticity.to_series())
    assert table.elasticity["cell_count", 0.5, "radius"] == pytest.approx(2, abs=0.4)
    assert (
        json.loads((tmp_path / "e/elasticities.json").read_text("utf-8"))["findings"]
        == found.attrs["findings"]
    )
    assert (tmp_path / "e/elasticities.png").stat().st_size
    assert "--overwrite" in cellca(line, 1).err
    assert "already holds elasticities.csv" in cellca("run box --out e", 1).err
    legend = ca.plots.plot_elasticities(found, "density").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["alpha", "radius"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("disc --values neighbours", "cannot change smoothly"),
        ("disc --values profile", "cannot change smoothly"),
        ("disc --values cell_area", "Give it one with --set"),
        ("disc --values alpah", "Did you mean 'alpha'"),
        ("disc --observables cell_cont", "Did you mean 'cell_count'"),
        ("disc --times 1 --days 2", "Give one"),
        ("disc --replicas 2", "from 4 to"),
        ("disc --noise 5", "0.05 for 5%"),
        ("disc --values alpha --step m=1", "not among the values"),
        ("competition --values winner.share,loser.share", "Name only one"),
    ],
)
def test_mistakes_are_named(cellca, tmp_path, flags, words):
    assert words in cellca(f"elasticities {flags}", 1).err
    assert not list(tmp_path.iterdir())
