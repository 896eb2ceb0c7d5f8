"""The engines against the reference ensembles, and against the paper's algorithm elsewhere."""

from functools import cache

import pytest
from helpers import simulate
from reference import (
    ALLOWANCE,
    CROWDED_DISC,
    ENGINES,
    FIELDS,
    JAX_ENGINES,
    RULES,
    RUNS,
    SOLIDS,
    VARIABLES,
    assert_agrees,
    assert_statistics_agree,
    compare,
    config_of,
    statistics,
    table,
    table_of_example,
)
from stepping import LAYOUTS, ensemble, statistics_of

import cellca_jax as ca

# With the default buffers, the public step on padded squares takes minutes for one replica of these.
FEWER_SQUARES = {
    **{name: {"days": 3, "margin": 2400, "capacity": 24} for name in ("colony", "colony_v50")},
    "persistent": {"days": 1.5, "margin": 2000, "capacity": 24},
    **{name: {"capacity": 24} for name in ("spreading", "adder", "washout")},
    **{name: {"capacity": 24, "margin": 1400} for name in ("round", "steered")},
}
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


@pytest.mark.slow
def test_enough_colonies_agree_to_make_their_scatter_small():
    """Colonies differ so much that with 24 of them a count could be 16% off."""
    assert_agrees(simulate(ca.Colony(), days=4, replicas=1000, maps="none"), table("colony"))


@pytest.mark.verify
def test_the_count_of_many_colonies_on_day_10_has_no_bias():
    """It adds up every small error of the ten days."""
    ours = statistics(simulate(ca.Colony(), replicas=1000, maps="none"))
    assert abs(compare(ours, table("colony")).deviation["cell_count", 10]) < 0.015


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


def assert_step_agrees(name, layout, replicas, **shorter):
    if name in RUNS:
        given, truth = dict(zip(("scenario", "parameters", "days"), RUNS[name], strict=True)), table(name)
    else:
        given, truth = config_of(name), table_of_example(name)
    given = {key: given[key] for key in given.keys() & {"scenario", "parameters", "model", "days"}}
    system = ca.core.System(**given | shorter, layout=layout)
    ours = statistics_of(ensemble(system, replicas), given.get("model", ca.Model()).observables)
    assert_statistics_agree(ours, truth, ALLOWANCE[layout], 2 * system.days)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "layout"), [("disc", "cells"), ("disc", "squares"), ("spreading", "cells"), ("steered", "cells")]
)
def test_the_first_day_of_the_public_step_agrees_with_the_reference(name, layout):
    assert_step_agrees(name, layout, 4, days=1)


@pytest.mark.verify
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", [*RUNS, *RULES, *VARIABLES, *FIELDS])
def test_every_table_agrees_with_the_public_step(name, layout):
    replicas = 16 if layout == "cells" or "colony" in name else 4
    assert_step_agrees(name, layout, replicas, **FEWER_SQUARES.get(name, {}) if layout == "squares" else {})


@pytest.mark.verify
@pytest.mark.parametrize("name", SOLIDS)
def test_every_table_in_three_dimensions_agrees_with_the_public_step(name):
    assert_step_agrees(name, "cells", 8)
