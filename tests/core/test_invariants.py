"""What must hold for any tissue, in every engine."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import advance, simulate, walled
from hypothesis import given
from hypothesis import strategies as st
from reference import ENGINES
from scipy import stats

import cellca_jax as ca
from cellca_jax.model.lattice import PLANE
from cellca_jax.model.tissue import Tissue

pytestmark = pytest.mark.parametrize("engine", ENGINES)

WALLS, A_MAX = 7, 990
seeds = st.integers(0, 2**32 - 1)
BOX = walled(WALLS)
geometries = st.sampled_from([PLANE, BOX])
parameter_sets = st.builds(
    ca.Parameters,
    gamma_max=st.floats(0, 8),
    a0=st.floats(80, 400),
    m=st.floats(3, 6),
    sigma=st.floats(0, 0.5),
    f_min=st.floats(0.2, 0.5),
    alpha=st.floats(0, 8),
    v_max=st.floats(0, 500),
    neighbours=st.sampled_from([4, 8]),
)


@st.composite
def tissues(draw):
    """Squares from empty to brim-full, with edges and corners favoured. Areas are exact in every engine."""
    place = st.sampled_from([0, WALLS - 1]) | st.integers(0, WALLS - 1)
    cells = []
    for x, y in draw(st.sets(st.tuples(place, place), min_size=1, max_size=30)):
        taken = draw(st.just(A_MAX) | st.integers(12, A_MAX))
        cuts = sorted(draw(st.sets(st.integers(1, taken - 1), max_size=11)))
        cells += [(x, y, area) for area in np.diff([0, *cuts, taken])]
    return Tissue.of(*zip(*cells, strict=True))


def used_area(tissue):
    return pd.Series(tissue.area).groupby([tissue.x, tissue.y]).sum()


def lone_cells(area, spacing=1, side=60):
    y, x = np.indices((side, side)).reshape(2, -1) * spacing
    return Tissue.of(x - x.max() // 2, y - y.max() // 2, area)


@given(tissues(), parameter_sets, geometries, seeds)
def test_no_square_is_over_full_and_no_cell_shrinks_away(engine, tissue, parameters, lattice, seed):
    after = advance(engine, tissue, parameters, 30, lattice, seed)
    assert used_area(after).max() <= A_MAX
    assert after.area.min() > 0
    assert after.area.size >= tissue.area.size
    assert after.area.sum() >= tissue.area.sum() * (1 - 1e-12)
    if lattice is BOX:
        assert min(after.x.min(), after.y.min()) >= 0
        assert max(after.x.max(), after.y.max()) < WALLS


@given(tissues(), parameter_sets, geometries, seeds)
def test_division_and_migration_conserve_area_exactly(engine, tissue, parameters, lattice, seed):
    start = advance(engine, tissue, parameters.replace(alpha=0, gamma_max=0, v_max=0), 1, lattice)
    after = advance(engine, start, parameters.replace(alpha=0), 30, lattice, seed)
    assert math.fsum(after.area) == math.fsum(start.area)
    assert math.fsum(after.area) == pytest.approx(tissue.area.sum(), rel=1e-9)


@given(tissues(), parameter_sets, geometries, seeds)
def test_migration_keeps_every_cell(engine, tissue, parameters, lattice, seed):
    after = advance(engine, tissue, parameters.replace(alpha=0, gamma_max=0), 30, lattice, seed)
    np.testing.assert_allclose(np.sort(after.area), np.sort(tissue.area), atol=1e-8)


@given(tissues(), parameter_sets, seeds)
def test_daughters_stay_in_their_mothers_square(engine, tissue, parameters, seed):
    after = advance(engine, tissue, parameters.replace(alpha=0, v_max=0), 30, BOX, seed)
    pd.testing.assert_series_equal(used_area(after), used_area(tissue), atol=1e-8, rtol=0)


def test_no_cell_is_lost_when_small_cells_crowd_past_the_capacity(engine):
    y, x = np.indices((WALLS, WALLS)).reshape(2, -1).repeat(36, axis=1)
    start, parameters = Tissue.of(x, y, 2.0), ca.Parameters(alpha=0, gamma_max=0)
    later = [advance(engine, start, parameters, steps, BOX) for steps in range(40, 440, 40)]
    assert {after.area.size for after in later} == {x.size}
    assert max(used_area(after).max() for after in later) > 2 * 40


@pytest.mark.slow
def test_a_square_holds_over_100_cells(engine):
    parameters = ca.Parameters(a0=18, gamma_max=4)
    result = simulate(ca.Box(grid=1), parameters, days=4, replicas=2, engine=engine)
    assert result.cell_count.max() > 100
    np.testing.assert_allclose(result.total_cell_area, A_MAX, rtol=1e-12)


@pytest.mark.parametrize("neighbours", [4, 8])
def test_no_direction_is_favoured_when_cells_compete(engine, neighbours):
    """Cells ring a free square that takes only one of them. Each must win equally often."""
    ring, wins = np.array(PLANE.moves[:neighbours]), np.zeros(neighbours)
    centres = np.indices((4, 4)).reshape(2, -1).T * 5 - 8
    order = np.random.default_rng(0)
    parameters = ca.Parameters(alpha=0, gamma_max=0, neighbours=neighbours)
    for seed in range(400):
        places = (centres[:, None] + ring).reshape(-1, 2)
        side, mixed = np.tile(np.arange(neighbours), len(centres)), order.permutation(len(places))
        tissue = Tissue.of(*places[mixed].T, 600.0 + side[mixed])._replace(tick=seed % 6)
        after = advance(engine, tissue, parameters, seed % 6 + 2, seed=seed)
        in_centre = ((after.x + 8) % 5 == 0) & ((after.y + 8) % 5 == 0)
        wins += np.bincount(after.area[in_centre].round().astype(int) - 600, minlength=neighbours)
    assert wins.sum() > 1000
    for alike in wins.reshape(-1, 4):  # Straight moves, then diagonal ones.
        assert stats.chisquare(alike).pvalue > 1e-4


@pytest.mark.parametrize(("neighbours", "v_max", "square_step"), [(8, 100, 1.5), (4, 100, 1), (8, 400, 1.5)])
def test_unhindered_cells_diffuse_as_the_closed_form_says(engine, neighbours, v_max, square_step):
    parameters = ca.Parameters(alpha=0, gamma_max=0, neighbours=neighbours, v_max=v_max)
    steps, start = 2400 // v_max, Tissue.of([0] * 12, [0] * 12, 1.0)
    ends = [advance(engine, start, parameters, steps, seed=seed) for seed in range(500)]
    x, y = (np.concatenate([getattr(end, axis) for end in ends]) for axis in "xy")
    expected = square_step * parameters.migration_rate * steps * parameters.step_days / 2
    for along in (x, y, (x + y) / 2**0.5, (x - y) / 2**0.5):
        assert abs(along.mean()) < 4 * math.sqrt(expected / along.size)
        assert abs(np.mean(along**2) - expected) < 4 * stats.sem(along**2)


@pytest.mark.parametrize("area", [2.0, 100.0, 800.0])
def test_a_lone_cell_grows_logistically(engine, area):
    parameters = ca.Parameters(gamma_max=0, v_max=0)
    after = advance(engine, lone_cells(area, side=15), parameters, 480)
    expected = A_MAX / (1 + (A_MAX / area - 1) * math.exp(-1.3 * 2))
    # The paper's algorithm takes Euler steps, which fall short by up to alpha² dt t / 2 = 0.7%.
    assert after.area.mean() == pytest.approx(expected, rel=0.015)


def test_large_cells_multiply_at_gamma_max_and_share_as_g_says(engine):
    parameters = ca.Parameters(a0=0, alpha=0, v_max=0)
    ends = [advance(engine, lone_cells(990.0, side=15), parameters, 120, seed=seed) for seed in range(40)]
    counts = np.concatenate([pd.Series(end.area).groupby([end.x, end.y]).size() for end in ends])
    assert abs(counts.mean() - math.exp(1.3 / 2)) < 4 * stats.sem(counts)
    areas = pd.concat(
        [pd.Series(end.area, pd.MultiIndex.from_arrays([end.x, end.y])) for end in ends], keys=range(40)
    )
    squares = areas.groupby(level=[0, 1, 2])
    smaller = squares.min()[squares.size() == 2] / 990
    assert stats.kstest(smaller, stats.truncnorm(-2, 0, 0.5, 0.125).cdf).pvalue > 1e-4
