"""What each treatment did, from a plate to the figures for a journal."""

import shutil
import warnings
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from pypdf import PdfReader
from reference import DATA

import cellca_jax as ca
from cellca_jax.analysis.wound import closing_speed
from cellca_jax.calibration.automaton.sampling import sample
from cellca_jax.calibration.fit import Interval
from experiments import synthetic_plates

pytestmark = pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")
QUIET = {"seed": 1, "progress": False}
REAL = DATA / "pyscratch_plate"


def options_of(plate):
    return {"layout": plate / "layout.csv", "config": {"scenario": synthetic_plates.SCRATCH}, **QUIET}


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    """It is synthetic, and has six groups. One well's file is there twice."""
    synthetic_plates.write_plate(folder := tmp_path_factory.mktemp("plate"), 1)
    shutil.copy(folder / "A1.csv", folder / "H1.csv")
    with (folder / "layout.csv").open("a") as layout:
        layout.write("H1,Control\n")
    return folder


@pytest.fixture(scope="module")
def fit(plate, tmp_path_factory):
    with warnings.catch_warnings(action="ignore", category=ca.CellcaWarning):
        out = tmp_path_factory.mktemp("fit")
        return ca.fit_scratch(plate, per_group="v_max", simulations=1000, out=out, **options_of(plate))


def test_a_wound_that_closes_evenly_has_its_speed():
    hours = np.arange(0, 13, 3.0)
    assert closing_speed(400 - 25 * hours, hours / 24) == pytest.approx(25)
    assert closing_speed(400 - 5 * hours, hours / 24) == pytest.approx(5)
    assert closing_speed(np.array([400, 300, 100, 90, 80.0]), hours / 24) == pytest.approx(200 / 4.5)


@pytest.mark.parametrize("gap", [20, 155, 171, 404])
def test_a_ragged_scratch_has_its_gap_on_average(gap):
    scratch, parameters = ca.Scratch(gap=gap, ragged=True), ca.Parameters()
    widths = scratch.wound(parameters).squares.sum(axis=1) * parameters.square_side
    assert widths.mean() == pytest.approx(gap, abs=parameters.square_side / widths.size / 2)
    assert np.ptp(widths) < 1.01 * parameters.square_side


def test_a_dose_in_the_layout_sets_the_models(plate, monkeypatch):
    layout = pd.DataFrame({"Well": ["A1", "B1", "C1"], "Dose": ["DMSO", "500 nM", "3 µM"]})
    model = ca.Model({"migration": "1 / (1 + dose)"}, {"dose": 0})
    monkeypatch.setattr("cellca_jax.api.inference.search", lambda problem, _: problem)
    problem = ca.fit_curves(plate, layout=layout, model=model, free="v_max")
    target = problem.assay.target(problem.seen, {}, None)
    assert [one.fixed["dose"] for one in target.experiments] == [0, 0.5, 3]
    firsts = [pd.read_csv(plate / f"{well}.csv").iloc[0, 1] for well in layout.Well]
    np.testing.assert_allclose([one.scenario.gap for one in target.experiments], firsts, rtol=1e-3)


@pytest.mark.slow
def test_the_effects_are_written_in_the_order_of_doses_with_their_closure(fit, plate):
    table, layout = pd.read_csv(fit.folder / "effects.csv"), pd.read_csv(plate / "layout.csv")
    assert list(table)[:6] == ["group", "parameter", "wells", "ratio", "low", "high"]
    assert table.group.tolist() == list(synthetic_plates.EFFECTS)
    assert table.wells.tolist() == layout[:-1].Treatment.value_counts()[table.group].tolist()
    np.testing.assert_allclose(table.ratio, list(synthetic_plates.EFFECTS.values()), rtol=0.5)
    np.testing.assert_allclose(table.model_closure_um_h, table.measured_closure_um_h, rtol=0.2)
    assert fit.details["runs"] <= 1000
    assert any("A1 and H1 are identical" in text for text in fit.warnings)
    pd.testing.assert_frame_equal(ca.load_fit(fit.folder).effects(), fit.effects(), check_dtype=False)


@pytest.mark.verify
def test_what_another_density_would_change_is_what_a_second_fit_finds(fit, plate):
    rows = fit.curves["assumptions"].query("assumed == 'density'")
    options = {"per_group": "v_max", "simulations": 500, "fixed": {"density": rows.lower.iloc[0]}}
    other = ca.fit_scratch(plate, **options, **options_of(plate)).effects()
    told, found = (
        np.log(values.to_numpy() / fit.effects().value) for values in (rows.value_if_lower, other.value)
    )
    assert found.mean() > 0.2
    assert told.mean() == pytest.approx(found.mean(), rel=0.3)


@pytest.mark.slow
def test_a_fit_and_its_prediction_are_drawn_with_their_text_as_text(fit, plate, cellca, tmp_path):
    shutil.copytree(fit.folder, "fit")
    cellca(
        f"predict scratch fit --profiles {plate} --layout {plate / 'layout.csv'} --until 3h --replicas 2 "
        "--out fit"
    )
    for kind in ("pdf", "svg"):
        names = [line.rpartition("/")[2] for line in cellca(f"plot fit --format {kind}").out.split()]
        assert names == [
            f"{name}.{kind}"
            for name in ("effects", "treatments", "dose_response", "fit", "pairs", "prediction")
        ]
    for path in (tmp_path / "fit" / "figures").glob("*.pdf"):
        page = PdfReader(path).pages[0]
        assert {font.get_object()["/Subtype"] for font in page["/Resources"]["/Font"].values()} == {"/Type0"}
        assert "Control" in page.extract_text() or "A1" in page.extract_text()
    texts = [one.text for one in ElementTree.parse("fit/figures/treatments.svg").iterfind(".//{*}text")]
    assert {"Time (h)", "drug 10 µM", "Control"} <= set(texts)
    with pytest.raises(ca.InputError, match="holds a fit"):
        ca.load("fit")
    (tmp_path / "alone").mkdir()
    shutil.copy("fit/prediction.csv", "alone")
    with pytest.raises(ca.InputError, match="holds a prediction"):
        ca.load("alone")
    doses = ca.plots.dose_response(fit).axes[0]
    np.testing.assert_array_equal(
        doses.containers[0][0].get_xydata().T, [[1, 3, 10], fit.effects().ratio[1:4]]
    )


@pytest.mark.slow
def test_a_posterior_goes_to_arviz_with_its_chains(fit, cellca):
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz

    cellca(f"export {fit.folder} --out exported")
    for posterior in (ca.load_fit(fit.folder).to_arviz(), arviz.from_netcdf("exported/posterior.nc")):
        summary = arviz.summary(posterior, round_to=6).loc[list(fit.estimates)]
        np.testing.assert_allclose(summary["mean"].astype(float), fit.samples.mean(), rtol=1e-3)
        assert summary.r_hat.astype(float).max() < 1.1


def test_a_chain_is_one_walkers_path():
    # The walkers hardly move in so few steps, so each keeps to its own part of a flat density.
    chain = sample(
        lambda at: np.where((abs(at - 0.5) < 0.5).all(axis=1), 0, -np.inf),
        np.array([[0] * 12, [1] * 12]),
        12,
        12,
        np.random.default_rng(1),
    )
    samples = pd.DataFrame({"a": chain.draws[:, 0]})
    details = {"sampling": {"chains": chain.walkers}}
    draws = ca.Fit("curves", {"a": None}, ca.Parameters(), samples=samples, details=details).posterior().a
    assert (draws.diff("draw") == 0).mean() > 0.5
    assert not (draws.diff("chain") == 0).any()


def test_no_labels_of_eight_pairs_overlap():
    groups = pd.read_csv(REAL / "layout_20210423.csv").Treatment.unique()
    samples = pd.DataFrame(
        {f"v_max[{name}]": np.random.default_rng(1).normal(12345, 900, 50) for name in groups}
    )
    estimates = dict.fromkeys(samples, Interval(12345, 11000, 14000))
    figure = ca.plots.pair_plot(ca.Fit("scratch", estimates, ca.Parameters(), samples=samples))
    figure.draw_without_rendering()
    texts = [axis.label for ax in figure.axes for axis in (ax.xaxis, ax.yaxis) if axis.label.get_text()]
    for ax in figure.axes[-8:]:
        low, high = ax.get_xlim()
        texts += [one for one in ax.get_xticklabels() if low <= one.get_position()[0] <= high]
    boxes = [text.get_window_extent() for text in texts]
    assert len(boxes) > 30
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


@pytest.mark.verify
def test_intervals_hold_the_effects_of_53_of_60_synthetic_plates():
    found = synthetic_plates.coverage().query("plates == 60")
    assert len(found) == 3
    assert (found["intervals that hold the truth"] >= 53).all()
