"""The engines against the reference ensembles, and against the paper's algorithm elsewhere."""

from functools import cache

import pytest
from helpers import simulate
from reference import CROWDED_DISC, ENGINES, JAX_ENGINES, RUNS, assert_agrees, statistics, table

import cellca_jax as ca

AWAY_FROM_THE_PAPER = {
    "four neighbours": (CROWDED_DISC, ca.Parameters(neighbours=4), 1),
    "split step": (CROWDED_DISC, ca.Parameters(v_max=400), 0.5),
    "other division rate": (CROWDED_DISC, ca.Parameters(a0=50, m=2), 1),
    "symmetric division": (CROWDED_DISC, ca.Parameters(sigma=0), 1),
    "odd box": (ca.Box(grid=7), ca.Parameters(), 5),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("name", "days", "replicas"),
    [("disc", 2, 8), ("box", 5, 8), ("colony", 4, 24), ("sheet", 2, 8), ("scratch", 1, 8)],
)
def test_the_first_days_agree_with_the_reference(engine, name, days, replicas):
    scenario, parameters, _ = RUNS[name]
    result = simulate(scenario, parameters, days=days, replicas=replicas, engine=engine, track=name == "box")
    assert_agrees(result, table(name))


@pytest.mark.verify
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", RUNS)
def test_every_table_agrees_with_the_reference_velocities_included(engine, name):
    scenario, parameters, days = RUNS[name]
    result = simulate(scenario, parameters, days=days, replicas=24, engine=engine, track=True, cells="none")
    assert_agrees(result, table(name))


@cache
def away(case, engine):
    scenario, parameters, days = AWAY_FROM_THE_PAPER[case]
    return simulate(
        scenario, parameters, days=days, replicas=48 if scenario.name == "box" else 6, engine=engine
    )


# Each case takes the squares engine through several compilations.
@pytest.mark.parametrize("engine", ["cells", pytest.param("squares", marks=pytest.mark.verify)])
@pytest.mark.parametrize("case", AWAY_FROM_THE_PAPER)
def test_engines_agree_away_from_the_papers_values(engine, case):
    assert_agrees(away(case, engine), statistics(away(case, "sequential")))


@pytest.mark.verify
@pytest.mark.parametrize("engine", JAX_ENGINES)
@pytest.mark.parametrize(
    "changes", [{"neighbours": 4}, {"v_max": 400}, {"a0": 50, "m": 2}, {"sigma": 0}], ids=str
)
def test_colonies_agree_away_from_the_papers_values(engine, changes):
    ours, truth = (
        simulate(ca.Colony(), ca.Parameters(**changes), days=6, replicas=24, engine=name)
        for name in (engine, "sequential")
    )
    assert_agrees(ours, statistics(truth))


def test_the_rule_of_agreement_rejects_another_model():
    with pytest.raises(AssertionError, match="colony_area"):
        assert_agrees(away("four neighbours", "cells"), table("disc"))
