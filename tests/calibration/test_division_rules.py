"""The division equation with a user's rules, against closed forms and against the automaton."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import simulate
from reference import DATA

import cellca_jax as ca
from cellca_jax.continuum.equation import daughter_matrix
from cellca_jax.continuum.laws import Laws
from cellca_jax.continuum.transport import transport
from cellca_jax.jax_settings import own_settings

pytestmark = pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")
SAMPLE, GRID = DATA / "synthetic_areas.csv", ca.SizeGrid(1e-3, 4000)
HILL = {"division": "1 / (1 + (half/area)**steepness)"}
GROWING = HILL | {"growth": "max(0, 1 - area/largest)"}
ROOMY = {"a_max": 1e5, "v_max": 0}  # No cell hinders another, as the equation assumes.


def solved(rules, times, first=None, **values):
    parameters = ca.Parameters(**{"a_max": 1e5} | values)
    laws = Laws.of(ca.Model(rules), parameters, "growth" in rules)
    first = np.exp(-((np.log(GRID.areas / 300) / 0.2) ** 2) / 2) if first is None else first
    with own_settings(x64=True):
        daughters = daughter_matrix(GRID.areas.size, GRID.spacing, parameters.sigma, parameters.f_min)
        arrays = jnp.asarray(GRID.areas), GRID.spacing, daughters, first / first.sum(), jnp.asarray(times)
        return np.asarray(transport(laws, parameters.model_dump(), *arrays))


def test_growth_shifts_a_distribution_without_widening_it():
    (counts,) = solved({"growth": "1"}, [1.5], gamma_max=0, alpha=1)
    logs = np.log(GRID.areas / 300)
    assert counts.sum() == pytest.approx(1)
    assert counts @ logs == pytest.approx(1.5, rel=1e-3)
    assert np.sqrt(counts @ (logs - 1.5) ** 2) == pytest.approx(0.2, rel=0.01)


def test_stages_give_erlangs_growth_rate_and_keep_the_area():
    counts = solved({"division": "1"}, [4.0, 5.0], stages=3, gamma_max=1)
    assert np.log(counts[1].sum() / counts[0].sum()) == pytest.approx(3 * (2 ** (1 / 3) - 1), rel=1e-3)
    short = solved({"division": "1"}, [1e-9, 1.0], stages=3, gamma_max=1) @ GRID.areas
    assert short[1] == pytest.approx(short[0], rel=1e-4)


def test_rules_may_follow_the_time_and_cells_may_die():
    counts = solved({"division": "time / 2", "death": "0.5"}, [0.7, 2.0], gamma_max=1, death_max=0.6)
    np.testing.assert_allclose(counts.sum(axis=1), [np.exp(t**2 / 4 - 0.3 * t) for t in (0.7, 2)], rtol=1e-4)


def automaton_sizes(model, parameters, times, seed=0, cells=4000):
    """Synthetic: each time is sampled from a larger run of its own, so few sampled cells are relatives.

    The first cells reach well into the sizes that divide at the top rate. Smaller ones barely determine it.
    """
    rng, tables = np.random.default_rng(seed), []
    for time in times:
        places = rng.uniform(0, 1e5, (2, 5 * cells))
        first = {"x_um": places[0], "y_um": places[1], "area_um2": rng.lognormal(np.log(300), 0.4, 5 * cells)}
        options = {"model": model, "days": time, "cells": "last", "seed": int(rng.integers(2**31))}
        result = simulate(ca.Pattern(cells=pd.DataFrame(first)), parameters, replicas=1, **options)
        tables.append(pd.DataFrame({"time_d": time, "area_um2": rng.choice(result.table_area, cells, False)}))
    return pd.concat(tables)


@pytest.mark.slow
def test_the_papers_rule_as_a_formula_gives_the_papers_fit():
    plain = ca.fit_division(SAMPLE)
    own = ca.fit_division(SAMPLE, rules={"division": "exp(k * (100/area)**n)"}, constants={"k": -1, "n": 2})
    assert own["n"] == pytest.approx(plain["m"], rel=0.01)
    assert (
        own["k"].low
        < own["k"].value
        == pytest.approx(-((plain["a0"].value / 100) ** own["n"].value), rel=0.01)
    )
    assert own.model.constants == {"k": own["k"].value, "n": own["n"].value}


@pytest.mark.slow
def test_own_rules_come_back_go_into_a_run_and_win_the_comparison(cellca, tmp_path):
    truth = {"gamma_max": 1.5, "half": 300, "steepness": 4, "alpha": 1.2, "largest": 700}
    constants = {name: truth[name] for name in ("half", "steepness", "largest")}
    parameters = ca.Parameters(gamma_max=1.5, alpha=1.2, stages=3, **ROOMY)
    automaton_sizes(ca.Model(GROWING, constants), parameters, (0, 0.4, 1, 3)).to_csv("sizes.csv", index=False)
    flags = " ".join(f"--rule '{name}={rule}'" for name, rule in GROWING.items())
    flags += " --constant half=200 --constant steepness=2 --constant largest=1000 --set a_max=1e5"
    cellca(f"fit division sizes.csv {flags} --set stages=3 --out true")
    cellca(f"fit division sizes.csv {flags} --out one-stage")
    fit = ca.load_fit("true")
    assert fit.warnings == []
    for name, value in truth.items():
        assert fit[name].low < value < fit[name].high, fit
    assert "Prefer true." in cellca("compare one-stage true").out
    cellca("run true/parameters.toml --set start_area=1 --days 1 --replicas 1 --engine sequential --out run")
    assert ca.model_of(ca.load("run")) == fit.model == ca.Model(GROWING, {n: fit[n].value for n in constants})


@pytest.mark.verify
def test_the_number_of_stages_is_found():
    model = ca.Model(GROWING, {"half": 300, "steepness": 4, "largest": 700})
    sizes = automaton_sizes(model, ca.Parameters(gamma_max=1.5, alpha=1.2, stages=5, **ROOMY), (0, 0.4, 1, 3))
    fit = ca.fit_division(sizes, model=model, free="gamma_max,half,alpha,stages", fixed=ROOMY)
    assert 1 < fit["stages"].low <= 5 <= fit["stages"].high < 12
    assert fit.parameters.stages == fit["stages"].value


@pytest.mark.verify
def test_intervals_of_own_constants_hold_the_truth():
    truth = {"gamma_max": 1.5, "alpha": 1.2, "half": 300, "steepness": 4, "largest": 700}
    model = ca.Model(GROWING, {name: truth[name] for name in ("half", "steepness", "largest")})
    parameters, held = ca.Parameters(gamma_max=1.5, alpha=1.2, stages=3, **ROOMY), []
    for seed in range(20):
        sizes = automaton_sizes(model, parameters, (0, 0.4, 1, 3), seed)
        fit = ca.fit_division(sizes, model=model, fixed=ROOMY | {"stages": 3})
        held.append([fit[name].low < value < fit[name].high for name, value in truth.items()])
    print(np.sum(held, axis=0))
    assert (np.sum(held, axis=0) >= 16).all()


@pytest.mark.slow
def test_a_share_out_of_bounds_is_saved_as_it_was_fitted():
    fit = ca.fit_division(
        SAMPLE, rules={"division": "(area - least) / span"}, guess={"least": 50, "span": 100}
    )
    assert fit.model.rules["division"] == "min(1, max(0, (area - least) / span))"
    assert any("is saved, as min(1" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rules": {"division": "1 - fill"}}, "senses a cell's surroundings"),
        ({"config": "competition"}, "one type of cell"),
        ({"rules": HILL, "constants": {"half": 0, "steepness": 2}}, "cannot start from 0"),
        ({"rules": HILL, "constants": {"half": 9, "steepness": 2}, "free": "a0"}, "Unknown free name 'a0'"),
        ({"free": "stages"}, "Free gamma_max too"),
    ],
)
def test_what_the_equation_cannot_take_is_refused(options, words):
    with pytest.raises(ca.InputError, match=words):
        ca.fit_division(SAMPLE, **options)
