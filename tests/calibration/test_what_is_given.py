"""Fits and predictions use all that their tables and flags say."""

import math
import shutil

import numpy as np
import pandas as pd
import pytest
from reference import DATA

import cellca_jax as ca
from cellca_jax.calibration.automaton.assays.tissues import WoundCurves
from cellca_jax.calibration.automaton.origins import counted_as_measured
from cellca_jax.calibration.automaton.replicates import replication_of
from cellca_jax.calibration.automaton.thinning import evenly

FAULTS = DATA / "faults"
QUIET = {"seed": 1, "progress": False}


def test_a_wounds_errors_and_counts_reach_the_likelihood():
    for name, sd, n in (("sd2_n48.csv", 2, 48), ("sd150_n2.csv", 150, 2)):
        target = WoundCurves(ca.read_scratches(FAULTS / name), ca.Scratch()).target(["1"], {}, evenly)
        replication = replication_of(target, 1)
        np.testing.assert_allclose(
            [replication.colonies, replication.error**0.5], [[n] * 12, [sd / n**0.5 / 756.7] * 12]
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")
def test_large_errors_of_few_wounds_give_a_wide_interval():
    fixed = {"height": 250, "width": 1700, "density": 2000, "cell_area": 400, "gamma_max": 0.9, "alpha": 0.9}
    sure, unsure = (
        ca.fit_scratch(FAULTS / name, free="v_max", fixed=fixed, simulations=100, **QUIET)["v_max"]
        for name in ("sd2_n48.csv", "sd150_n2.csv")
    )
    assert unsure.high - unsure.low > 2 * (sure.high - sure.low)


def test_counting_from_the_tables_origin_can_be_done_again():
    model = ca.Model(
        {"division": "(time > 1) * exp(-x / 1e3)"}, types={"a": {"share": 1, "rules": {"death": "time"}}}
    )
    once, columns = counted_as_measured(model, {"time": [1, 2], "x": [0, 0]})
    assert (once.formula("division"), once.formula("death", "a")) == (
        "((time + time_at_start) > 1) * exp(-x / 1e3)",
        "(time + time_at_start)",
    )
    assert columns == {"time_at_start": [1, 2]}
    assert counted_as_measured(once, {"time": [0]})[0] == once.replace(constants={"time_at_start": 0})
    assert counted_as_measured(model, {"time": [0]}) == (model, {})


@pytest.mark.slow
def test_rules_see_each_tissues_own_times_and_places():
    late = pd.read_csv(FAULTS / "offset.csv")
    table = pd.concat([late.assign(well="A1"), late.assign(well="A2", time_h=late.time_h - 24)])
    fixed = {"gamma_max": 1, "cell_area": 100, "height": 300, "v_max": 0}
    found = ca.predict("scratch", table, rules={"division": "(time > 1) * (x > 1300)"}, fixed=fixed, **QUIET)
    last = found[found.time_d == found.groupby("tissue").time_d.transform("max")]
    means = last.groupby(["tissue", last.position_um > 1300]).model_per_mm2.mean()
    np.testing.assert_allclose(means, [1000, 1000 * math.e, 1000, 1000], rtol=0.06)


@pytest.mark.slow
def test_a_prediction_follows_its_flags_and_says_when_it_has_no_band(tmp_path):
    def predict(folder=FAULTS / "fit", **options):
        return ca.predict("scratch", FAULTS / "scr.csv", folder, **QUIET | options)

    pd.testing.assert_frame_equal(predict(constants={"k": 0}), without := predict(fixed={"k": 0}))
    usual = predict()
    assert without.attrs["rms_error"] > 4 * usual.attrs["rms_error"]
    with pytest.warns(ca.CellcaWarning, match="no 95% band, since one replica"):
        assert "low_per_mm2" not in predict(replicas=1)
    few = predict(replicas=3).query("time_d > 0")
    assert few.measured_per_mm2.between(few.low_per_mm2, few.high_per_mm2).mean() > 0.9
    (shutil.copytree(FAULTS / "fit", tmp_path / "fit") / "samples.csv").unlink()
    with pytest.warns(ca.CellcaWarning, match="samples.csv is missing"):
        bare = predict(tmp_path / "fit", out=tmp_path / "fit")
    in_the_gap = (table.query("time_d == 1 and 200 < position_um < 400") for table in (bare, usual))
    np.testing.assert_allclose(
        *(rows.groupby("tissue").model_per_mm2.mean() for rows in in_the_gap), rtol=0.2
    )
    assert ca.load_fit(tmp_path / "fit").groups


@pytest.mark.slow
def test_a_wound_in_per_cent_starts_from_the_given_gap():
    with pytest.raises(ca.InputError, match="--set gap="):
        ca.predict("scratch", FAULTS / "open_area_percent.csv", "pc3")
    found = ca.predict(
        "scratch", FAULTS / "open_area_percent.csv", "pc3", fixed={"gap": 500}, replicas=2, **QUIET
    )
    assert found.measured_um.tolist() == pytest.approx([500, 375, 200])
