import numpy as np
import pandas as pd
import pytest
from helpers import simulate
from reference import table
from scipy.stats import multivariate_normal

import cellca_jax as ca
from cellca_jax.calibration.automaton.assays.colonies import colony_target
from cellca_jax.calibration.automaton.emulator import Emulator
from cellca_jax.calibration.automaton.posterior import Posterior
from cellca_jax.calibration.automaton.simulator import Simulator
from cellca_jax.calibration.automaton.space import SearchSpace
from cellca_jax.data.measurements import Curve
from cellca_jax.model.point import Point
from cellca_jax.storage.batches import FolderStore

pytestmark = pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")
QUIET = {"seed": 1, "progress": False}


def curves(result, noise=0.0, seed=0):
    rng, mean = np.random.default_rng(seed), result[["colony_area", "density"]].mean("replica")
    return [
        Curve(mean.time.values, mean[name].values * rng.lognormal(0, noise, mean.time.size)) for name in mean
    ]


def small_problem(truth, seed):
    """One noisy colony. Slow cells make it jam early, so a short run tells the parameters apart."""
    result = simulate(
        ca.Colony(), ca.Parameters(**truth), days=6, replicas=1, seed=1000 + seed, engine="sequential"
    )
    return curves(result, 0.04, seed)


def assert_recovers(fit, truth, within):
    for name, value in truth.items():
        assert fit[name].low < value < fit[name].high, fit
        assert fit[name].value == pytest.approx(value, rel=within), fit


def test_the_fast_likelihood_is_that_of_the_full_covariance():
    rng, time = np.random.default_rng(0), np.linspace(0, 5, 9)
    target = colony_target(
        {"": {name: Curve(time, rng.lognormal(size=9)) for name in ("colony_area", "density")}}, ca.Colony()
    )
    space = SearchSpace(("alpha",), {}, Point(ca.Colony(), ca.Parameters()))
    emulator = Emulator(space, target.blocks, space.whole, rng.random((60, 1)), rng.normal(size=(60, 18)))
    position, terms = np.array([0.3, *np.log([0.1, 0.2, 0.05, 0.15])]), emulator.terms(np.array([[0.3]]))
    drift = np.kron(np.diag([0.05, 0.15]), target.noise.drift_modes(target.table[:9]))
    remainder = emulator.remainder.reshape(2, 9).mean(axis=1).repeat(9)
    covariance = (1 + emulator.leverage(terms)[0]) * (
        emulator.modes[0] @ emulator.modes[0].T + np.diag(remainder)
    )
    covariance += drift @ drift.T + np.diag(np.repeat([0.01, 0.04], 9))
    expected = multivariate_normal(terms[0, 0] @ emulator.coefficients, covariance).logpdf(
        np.log(target.table.measured)
    )
    assert Posterior(target, emulator, 1, None).log_density(position[None])[0] == pytest.approx(expected)


@pytest.mark.slow
def test_a_colony_fit_finds_the_truth_and_resumes_to_the_same_result(tmp_path, monkeypatch):
    truth = {"alpha": 1.6, "v_max": 25}
    data, options = (
        small_problem(truth, 0),
        {"simulations": 160, "ranges": {"v_max": (5, 100, "log")}, **QUIET},
    )
    unbroken = ca.fit_colony(*data, **options)
    assert_recovers(unbroken, truth, 0.3)
    assert 0.02 < unbroken.details["noise"]["density"] < 0.08
    saves, real = [], FolderStore.put

    def put(store, records):
        saves.append(len(records))
        if len(saves) == 70:
            raise KeyboardInterrupt
        real(store, records)

    monkeypatch.setattr(FolderStore, "put", put)
    with pytest.raises(KeyboardInterrupt):
        ca.fit_colony(*data, out=tmp_path, **options)
    with pytest.raises(ca.InputError, match="colonies is 1 there and 2 here"):
        ca.fit_colony(*data, out=tmp_path, colonies=2, **options)
    resumed = ca.fit_colony(*data, out=tmp_path, **options)
    assert resumed.estimates == unbroken.estimates
    assert sum(saves) < unbroken.details["runs"] + 70 / 2, "It started over."
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {
        ".lock",
        "cellca-checksums.json",
        "fit.json",
        "fit.png",
        "pairs.png",
        "parameters.toml",
        "samples.csv",
        "compared.csv",
    }


@pytest.mark.slow
def test_colonies_that_die_out_count_as_failed_simulations():
    area = Curve(np.arange(4.0), 1e4 * 2 ** np.arange(4.0))
    with pytest.raises(ca.LimitError, match=r"died out\. Lower death_max"):
        ca.fit_colony(area, free="alpha", fixed={"death_max": 5}, simulations=60, **QUIET)


@pytest.mark.verify
def test_a_range_that_misses_and_a_parameter_without_effect_are_warned_of():
    area, _ = small_problem({"alpha": 1.6, "v_max": 25}, 0)
    fit = ca.fit_colony(
        area, free="alpha,sigma", fixed={"v_max": 25}, ranges={"alpha": "0.6:1"}, simulations=100, **QUIET
    )
    assert any("alpha sits at the upper end" in warning for warning in fit.warnings)
    assert any("do not determine sigma" in warning for warning in fit.warnings)


def disc_profiles(radius, replicas, seed=1):
    disc, parameters = ca.Disc(radius=radius, density=2500), ca.Parameters(v_max=200)
    options = {"days": 1, "maps": [0, 0.5, 1], "engine": "sequential"}
    result = simulate(disc, parameters, replicas=replicas, seed=seed, **options)
    profile = ca.radial_density(result, ring=75).mean("replica").sel(radius=slice(0, 1100))
    table = profile.to_dataframe("density_per_mm2").reset_index()
    return table.rename(columns={"time": "time_d", "radius": "radius_um"})


@pytest.mark.verify
def test_intervals_from_single_discs_hold_the_truth():
    options = {"free": "v_max", "simulations": 100, "progress": False}
    found = [ca.fit_disc(disc_profiles(450, 1, seed), seed=seed, **options)["v_max"] for seed in range(1, 31)]
    assert sum(one.low < 200 < one.high for one in found) >= 26


@pytest.mark.slow
def test_a_disc_fit_finds_the_speed_and_predicts_another_tissue(tmp_path):
    # Means, since one disc in twenty rightly lies outside its interval.
    profiles = pd.concat(
        [disc_profiles(450, 16).assign(tissue="$a$"), disc_profiles(600, 16).assign(tissue="b")]
    )
    fit = ca.fit_disc(profiles, free="v_max", tissues=["$a$"], simulations=100, out=tmp_path, **QUIET)
    assert_recovers(fit, {"v_max": 200}, 0.1)
    assert fit.scenario.radius == pytest.approx(450, rel=0.03)
    fitted, slow = (ca.predict_disc(profiles, base, tissues="b", **QUIET) for base in (fit, {"v_max": 50}))
    assert (fitted.model - fitted.measured).std() < (slow.model - slow.measured).std() / 2


@pytest.mark.verify
@pytest.mark.parametrize("colonies", [1, 256])
def test_the_reference_curves_give_back_their_parameters(colonies):
    means = table("colony_v50")["mean"]
    data = [
        Curve(means[name].index.values, means[name].values) for name in ("colony_area_um2", "density_per_mm2")
    ]
    fit = ca.fit_colony(*data, colonies=colonies, **QUIET)
    print(fit)
    assert_recovers(fit, {"alpha": 1.3, "v_max": 50}, 0.15)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("truth", "fixed"),
    [({"alpha": 0.9, "v_max": 120}, {"neighbours": 4}), ({"gamma_max": 1.0, "v_max": 30}, {"alpha": 2})],
    ids=str,
)
def test_other_settings_are_recovered(truth, fixed):
    result = simulate(ca.Colony(), ca.Parameters(**truth, **fixed), replicas=32, engine="sequential")
    fit = ca.fit_colony(*curves(result), free=list(truth), fixed=fixed, colonies=32, **QUIET)
    print(fit)
    assert_recovers(fit, truth, 0.15)


@pytest.mark.verify
def test_intervals_hold_the_truth_in_53_of_60_small_problems():
    held = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        truth = {"alpha": rng.uniform(1, 2), "v_max": rng.uniform(10, 40)}
        options = {"simulations": 200, "ranges": {"v_max": (3, 100, "log")}, "seed": seed, "progress": False}
        fit = ca.fit_colony(*small_problem(truth, seed), **options)
        assert fit.details["sampling"]["converged"]
        held.append([fit[name].low < value < fit[name].high for name, value in truth.items()])
    print(np.sum(held, axis=0))
    assert (np.sum(held, axis=0) >= 53).all()


@pytest.mark.verify
def test_replicates_narrow_the_intervals_and_large_errors_widen_them(tmp_path):
    truth, options = (
        {"alpha": 1.6, "v_max": 25},
        {"simulations": 200, "ranges": {"v_max": (3, 100, "log")}, **QUIET},
    )
    paths = []
    for seed in range(8):
        area, _ = small_problem(truth, seed)
        paths.append(tmp_path / f"colony_{seed}.csv")
        pd.DataFrame({"time_d": area.time, "area_um2": area.value}).to_csv(paths[-1], index=False)
    means = (
        pd.concat(map(pd.read_csv, paths))
        .groupby("time_d")
        .area_um2.agg(area_um2="mean", sd="std", n="count")
    )
    tables = paths[0], paths, means, means.assign(sd=means.area_um2)
    fits = [
        ca.fit_colony(table, free="alpha", fixed={"v_max": 25}, **options | {"ranges": None})
        for table in tables
    ]
    one, files, summary, noisy = widths = [fit["alpha"].high - fit["alpha"].low for fit in fits]
    print(widths)
    assert_recovers(fits[1], {"alpha": 1.6}, 0.1)
    assert files < 0.8 * one
    assert summary == pytest.approx(files, rel=0.2)
    assert noisy > 1.5 * summary


@pytest.mark.verify
def test_on_puliafitos_data_the_fit_is_no_worse_than_the_papers_parameters(monkeypatch):
    """The two lie so close that the usual 32 colonies cannot rank them. It takes ten times as many."""
    repeat = Simulator.repeat
    monkeypatch.setattr(
        Simulator,
        "repeat",
        lambda self, wave, values, count, title: repeat(self, wave, values, 10 * count, title),
    )
    fit = ca.fit_colony(ca.datasets.puliafito_area(), ca.datasets.puliafito_density(), **QUIET)
    assert fit.details["fitted"]["misfit"] <= fit.details["start"]["misfit"]
