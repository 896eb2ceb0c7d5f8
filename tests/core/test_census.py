"""What the device reduces, against NumPy on the cells themselves."""

import numpy as np
import pytest
from helpers import SMALL_DISC, load, member_of, simulate, walled
from hypothesis import given
from hypothesis import strategies as st
from reference import JAX_ENGINES

import cellca_jax as ca
from cellca_jax.model.tissue import Tissue
from cellca_jax.runtime.protocol import Goal
from cellca_jax.sequential.measuring import census_of

pytestmark = pytest.mark.parametrize("engine", JAX_ENGINES)

# Ties, the edges of size bins, and both ends of the range.
areas = st.sampled_from([1 / 64, 1.0, 10.0, 100.0, 990.0]) | st.integers(1, 990 * 64).map(
    lambda units: units / 64
)


@given(st.lists(areas, min_size=1, max_size=49))
def test_the_census_is_exact(engine, sizes):
    y, x = np.divmod(np.arange(len(sizes)), 7)
    member = member_of(Tissue.of(x, y, sizes), ca.Parameters(), walled(7))
    batch = load(engine, member)
    batch.advance([Goal()])
    expected = census_of(member.tissue, 990.0 * len(sizes), member.size_bins, 1)
    assert expected.median_area == np.median(sizes)
    for ours, theirs in zip(batch.census(), expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_speeds_are_those_of_the_listed_cells(engine):
    result = simulate(SMALL_DISC, days=1, replicas=2, engine=engine, track=True).isel(time=-1)
    for replica in range(2):
        cells = ca.cell_table(result, replica=replica)
        speeds = np.hypot(cells.dx_um, cells.dy_um) / result.lag[replica].item()
        assert result.rms_velocity[replica] == pytest.approx(np.sqrt(np.mean(speeds**2)), rel=1e-5)
        assert result.speed_sd[replica] == pytest.approx(np.std(speeds), rel=1e-5)
