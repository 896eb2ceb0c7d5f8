import numba
import numpy as np
import pytest
from smoothing import density_by_scipy

import cellca_jax as ca
from cellca_jax.model.behaviour import behaviour_of
from cellca_jax.model.lattice import Axis, Lattice
from cellca_jax.model.tissue import Tissue
from cellca_jax.sequential import density
from cellca_jax.sequential.packing import world_of

COLUMNS, ROWS, CELLS, GONE = 19, 14, 300, 100


@numba.njit
def sensed_after_some_have_left(world):
    for cell in range(CELLS):
        density.count(world, cell, 1)
    for cell in range(GONE):
        density.count(world, cell, -1)
    return np.array(
        [density.sensed(world, world.densities.spread[0], square) for square in range(COLUMNS * ROWS)]
    )


@pytest.mark.parametrize("reach", [5, 45, 200])
@pytest.mark.parametrize("along_y", ["walls", "periodic"])
@pytest.mark.parametrize("along_x", ["walls", "periodic"])
def test_every_square_senses_exactly_the_cells_that_are_there(along_x, along_y, reach):
    x, y = np.random.default_rng(0).integers([[COLUMNS], [ROWS]], size=(2, CELLS))
    lattice, parameters = Lattice((Axis(along_x, COLUMNS), Axis(along_y, ROWS))), ca.Parameters(reach=reach)
    behaviour = behaviour_of(parameters, ca.Model({"growth": "density / 5000"}))
    world, _ = world_of(
        Tissue.of(x, y, 50),
        behaviour,
        lattice,
        lattice.frame,
        CELLS,
        1,
        behaviour.values(),
        behaviour.outline,
    )

    counts = np.zeros((ROWS, COLUMNS))
    np.add.at(counts, (y[GONE:], x[GONE:]), 1)
    expected = density_by_scipy(counts, np.ones_like(counts), lattice, reach)
    np.testing.assert_allclose(sensed_after_some_have_left(world), expected.ravel(), rtol=1e-6)
