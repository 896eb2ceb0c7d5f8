import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from reference import DATA
from scipy.stats import gaussian_kde

import cellca_jax as ca
from cellca_jax.benchmark.paper_method import fit_as_in_paper
from cellca_jax.calibration.division import fitting
from cellca_jax.calibration.division.fitting import RATE_NAMES, DivisionFit

SAMPLE, TRUTH = DATA / "synthetic_areas.csv", (1.3, 80, 3)


def values(fit):
    return [fit[name].value for name in RATE_NAMES]


def holds(fit, truth):
    return [fit[name].low < value < fit[name].high for name, value in zip(RATE_NAMES, truth, strict=True)]


def test_the_known_sample_gives_its_optimum_and_a_folder_that_runs(tmp_path):
    times = pd.DataFrame({"area_um2": [100, 300], "division_time_h": [20, 13]})
    fit = ca.fit_division(SAMPLE, out=tmp_path, division_times=times)
    np.testing.assert_allclose(values(fit), [1.22, 77.2, 3.31], rtol=0.015)
    assert all(holds(fit, TRUTH))
    assert fit.warnings == []
    assert ca.plots.fit_overview(fit)._repr_png_().startswith(b"\x89PNG")
    assert fit.loss(**dict(zip(RATE_NAMES, TRUTH, strict=True))) > fit.details["loss_value"]
    assert json.loads((tmp_path / "fit.json").read_text())["parameters"]["a0"]["low"] == fit["a0"].low
    assert ca.read_config(tmp_path / "parameters.toml")["parameters"] == fit.parameters
    with pytest.raises(ca.InputError, match="--overwrite"):
        ca.fit_division(SAMPLE, out=tmp_path)


@pytest.mark.parametrize(
    "truth",
    [
        pytest.param(TRUTH, marks=pytest.mark.slow),
        *(pytest.param(truth, marks=pytest.mark.verify) for truth in [(0.8, 110, 2), (2.2, 60, 4)]),
    ],
)
def test_300000_cells_recover_the_truth_within_two_percent(truth):
    parameters = ca.Parameters(**dict(zip(RATE_NAMES, truth, strict=True)))
    fit = ca.fit_division(ca.datasets.synthetic_sizes(parameters, 300_000, seed=1))
    np.testing.assert_allclose(values(fit), truth, rtol=0.02)


@pytest.mark.verify
@pytest.mark.parametrize("loss", ["likelihood", "l2"])
def test_intervals_cover_the_truth_90_to_99_times_in_100(loss):
    fits = [ca.fit_division(ca.datasets.synthetic_sizes(seed=seed), loss=loss) for seed in range(100)]
    covered = np.sum([holds(fit, TRUTH) for fit in fits], axis=0)
    print(loss, covered)
    assert ((covered >= 90) & (covered <= 99)).all(), covered


@pytest.mark.slow
def test_a_count_histogram_is_read_with_the_jacobian():
    edges, rows = np.arange(0, 1300, 10), []
    for time, cells in ca.datasets.synthetic_sizes(cells=100_000, seed=2).groupby("time_d"):
        counts = np.histogram(cells.area_um2, edges)[0]
        rows.append(pd.DataFrame({"time_d": time, "area_um2": edges[1:] - 5, "count": counts}))
    fit = ca.fit_division(pd.concat(rows))
    assert fit.details["loss"] == "likelihood"
    np.testing.assert_allclose(values(fit), TRUTH, rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["number", "log-number", "area-weighted"])
def test_digitised_curves_of_each_kind_give_the_same_rate(kind, tmp_path):
    areas, columns = np.geomspace(8, 1000, 60), []
    for _, cells in ca.datasets.synthetic_sizes(cells=100_000, seed=3).groupby("time_d"):
        per_log = gaussian_kde(np.log(cells.area_um2), 0.05)(np.log(areas))
        columns += [areas, 7 * per_log / (areas if kind == "number" else 1)]
    np.savetxt(
        tmp_path / "wpd.csv",
        np.transpose(columns),
        delimiter=",",
        header="0 d,,0.5 d,,6 d,\nX,Y,X,Y,X,Y",
        comments="",
    )
    fit = ca.fit_division(tmp_path / "wpd.csv", kind=kind, area_unit="um2")
    assert fit.details["loss"] == "l2"
    np.testing.assert_allclose(values(fit), TRUTH, rtol=0.05)


@pytest.mark.slow
def test_parameters_can_be_fixed_and_sigma_freed():
    fit = ca.fit_division(SAMPLE, free="gamma_max,a0,sigma", fixed={"m": 3})
    assert list(fit.estimates) == ["gamma_max", "a0", "sigma"]
    assert fit.parameters.m == 3
    assert fit["sigma"].low < 0.125 < fit["sigma"].high < 0.15


@pytest.mark.slow
def test_a_users_own_rate_is_fitted():
    def rate(area, top, midpoint):
        return top * jnp.exp(-(np.log(2) * (midpoint / area) ** 3))

    fit = ca.fit_division(SAMPLE, rate=rate, guess={"top": 2, "midpoint": 150})
    assert fit["midpoint"].low < 80 / np.log(2) ** (1 / 3) < fit["midpoint"].high
    assert fit.parameters.gamma_max == pytest.approx(fit["top"].value, rel=1e-4)
    assert fit.parameters.m == pytest.approx(3, rel=1e-4)


@pytest.mark.slow
def test_the_papers_method_finds_the_same_optimum():
    problem = DivisionFit(ca.read_sizes(SAMPLE), ca.Parameters(), RATE_NAMES, "l2")
    np.testing.assert_allclose(fit_as_in_paper(problem, 1), values(problem.solve(8)), rtol=0.005)


@pytest.mark.slow
def test_a_tissue_in_steady_state_is_said_not_to_fit():
    steady = ca.datasets.synthetic_sizes(ca.Parameters(gamma_max=0), seed=1)
    with pytest.warns(ca.CellcaWarning):
        assert "does not fit" in ca.fit_division(steady).warnings[0]


@pytest.mark.slow
def test_sizes_that_shrink_in_another_way_are_said_not_to_fit():
    sizes = ca.datasets.synthetic_sizes(ca.Parameters(gamma_max=0), seed=1)
    with pytest.warns(ca.CellcaWarning):
        fit = ca.fit_division(sizes.assign(area_um2=sizes.area_um2 / (1 + 2 * sizes.time_d)))
    assert "misplaces" in fit.warnings[0]


@pytest.mark.slow
def test_a_size_threshold_that_the_cells_never_reach_is_said_to_be_undetermined():
    early = ca.datasets.synthetic_sizes(ca.Parameters(a0=0.5), times=(0, 0.2, 0.5), seed=1)
    with pytest.warns(ca.CellcaWarning, match="do not determine.*a0"):
        ca.fit_division(early)


@pytest.mark.slow
def test_an_optimiser_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(fitting, "MOST_STEPS", 1)
    with pytest.warns(ca.CellcaWarning):
        fit = ca.fit_division(
            SAMPLE, rate=lambda area, top: top * area / (area + 1e4), guess={"top": 1e-2}, starts=1
        )
    assert any("not converged" in warning for warning in fit.warnings)
