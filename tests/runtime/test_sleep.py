"""Cells that sleep could have done nothing, and nothing that a user chooses changes who sleeps."""

import numpy as np
import pytest
from helpers import GPU_PATH, assert_same, load, member_of, run_to, simulate
from reference import CROWDED_DISC, assert_agrees, statistics
from scipy import ndimage

import cellca_jax as ca
from cellca_jax.core.areas import FULL
from cellca_jax.core.layouts.cells.state import plane_of
from cellca_jax.core.rates import PERIOD
from cellca_jax.model.tissue import Tissue
from cellca_jax.runtime.cells import CellsEngine

PATHS = ["cells", pytest.param("cells" + GPU_PATH, marks=pytest.mark.verify)]
JAMMED = ca.Disc(radius=1000, density=12000, cell_area=80)


def full_block(side=56, per_square=10):
    y, x = np.indices((side, side)).reshape(2, -1).repeat(per_square, axis=1) - side // 2
    return Tissue.of(x, y, np.full(x.size, 990 / per_square))


@pytest.mark.parametrize("engine", PATHS)
def test_no_sleeper_has_room_to_move_to_while_holes_eat_into_the_jam(engine):
    # Without growth nothing fills the holes, so they get far.
    batch, asleep = load(engine, member_of(full_block(), ca.Parameters(alpha=0, v_max=100))), []
    for tick in range(PERIOD - 1, 300, PERIOD):
        state = run_to(batch, tick).now.state
        count, used = int(state.sleep.cells[0]), plane_of(np.asarray(state.used[0]), batch.context.shape)
        square, area = (np.asarray(values[0, :count]) for values in (state.square, state.area))
        assert (area + ndimage.minimum_filter(used, 3).ravel()[square] > FULL).all()
        asleep.append(count)
    assert max(asleep) > 20_000
    assert (np.diff(asleep) < 0).sum() > 1, "They were not woken layer by layer."


def test_where_cells_die_none_sleeps():
    batch = load("cells", member_of(full_block(), ca.Parameters(death_max=0.1)))
    assert batch.now.state.sleep is None and batch.engine.sort_ticks(batch.context, 10**6) == 0


@pytest.mark.parametrize("engine", PATHS)
def test_a_sleeping_tissue_ignores_batch_outputs_tracking_and_interruptions(engine, tmp_path):
    options = {"engine": engine, "replicas": 2, "maps": "none"}
    whole = simulate(JAMMED, days=1.5, **options)
    series = ["cell_count", "total_cell_area", "colony_area", "size_distribution"]
    other = simulate(JAMMED, days=1.5, every=0.1, track=True, cells="none", batch_size=2, **options)
    assert_same(other[series].sel(time=whole.time), whole[series])
    simulate(JAMMED, days=0.7, out=tmp_path, **options)
    extended = simulate(JAMMED, days=1.5, out=tmp_path, extend=True, **options)
    assert_same(extended[series].sel(time=whole.time), whole[series])


@pytest.mark.verify
@pytest.mark.parametrize(
    "rules",
    [{}, {"growth": "(1 - area/a_max) * (time < 2)"}, {"migration": "time > 2", "division": "time > 0.2"}],
    ids=["as in the paper", "growth ends", "motion begins"],
)
def test_sleep_changes_no_statistics_also_when_rules_change_in_time(rules, monkeypatch):
    def run(seed):
        return simulate(CROWDED_DISC, model=ca.Model(rules), days=3, replicas=96, seed=seed, maps="none")

    sleeping = run(1)
    monkeypatch.setattr(CellsEngine, "sort_ticks", lambda *_: 0)
    assert not run(1).cell_count.equals(sleeping.cell_count), "Nobody slept."
    assert_agrees(sleeping, statistics(run(2)), allowance=1e-9)
