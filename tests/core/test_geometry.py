"""Walls, obstacles and periodic edges, in every engine."""

import itertools

import numpy as np
import pytest
from helpers import GPU_PATH, advance, assert_same, simulate
from hypothesis import given
from hypothesis import strategies as st
from reference import ENGINES, JAX_ENGINES, assert_agrees, statistics
from scipy import ndimage, stats

import cellca_jax as ca
from cellca_jax.model.lattice import Axis, Lattice
from cellca_jax.model.tissue import Divisions, Tissue

COLUMNS, ROWS, MARGIN = 13, 9, 80
EDGES = list(itertools.product(["open", "walls", "periodic"], repeat=2))
ON_GPU = [engine + GPU_PATH for engine in JAX_ENGINES]
MOVING = ca.Parameters(alpha=0, gamma_max=0)


def cases(quick, others):
    """Each costs a compilation or more."""
    return [*quick, *(pytest.param(*case, marks=pytest.mark.verify) for case in others if case not in quick)]


def rooms_of(obstacles, edges):
    """The regions that straight steps connect, with a margin. Past a periodic edge, the grid repeats."""
    free = ~obstacles
    for axis, edge in zip((1, 0), edges, strict=True):
        margins = [(MARGIN * (axis == other),) * 2 for other in (0, 1)]
        mode = {"mode": "wrap"} if edge == "periodic" else {"constant_values": edge == "open"}
        free = np.pad(free, margins, **mode)
    return ndimage.label(free)[0]


@pytest.mark.parametrize(
    ("engine", "edges"),
    cases(
        [*itertools.product(["sequential"], EDGES), *itertools.product(JAX_ENGINES, [("periodic", "walls")])],
        itertools.product([*JAX_ENGINES, *ON_GPU], EDGES),
    ),
    ids=str,
)
@given(st.integers(0, 2**32 - 1), st.floats(0.1, 0.6), st.sampled_from([4, 8]))
def test_no_cell_stands_on_an_obstacle_or_leaves_its_room(engine, edges, seed, share, neighbours):
    rng = np.random.default_rng(seed)
    obstacles = rng.random((ROWS, COLUMNS)) < share
    obstacles[3:6, 3:6] = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]  # A ring whose squares touch only at corners.
    lattice = Lattice((Axis(edges[0], COLUMNS), Axis(edges[1], ROWS)), obstacles)
    y, x = np.argwhere(~obstacles).repeat(2, axis=0).T
    start = Tissue.of(x, y, np.arange(1.0, x.size + 1))._replace(divisions=Divisions.none(0))
    end = advance(engine, start, MOVING.replace(neighbours=neighbours), 60, lattice, seed)
    end, rooms = end.in_order(np.argsort(end.area)), rooms_of(obstacles, edges)
    np.testing.assert_allclose(end.area, start.area, atol=0.02)
    assert (rooms[end.y + MARGIN, end.x + MARGIN] == rooms[y + MARGIN, x + MARGIN]).all()
    assert ((end.x != x) | (end.y != y)).any()


@pytest.mark.parametrize(
    ("engine", "size"),
    cases(
        [("sequential", (1, 2)), ("sequential", (5, 3)), ("cells", (5, 3))],
        itertools.product([*JAX_ENGINES, *ON_GPU], [(1, 2), (2, 1), (5, 3), (110, 70)]),
    ),
    ids=str,
)
def test_cells_diffuse_across_periodic_edges_as_on_a_plane(engine, size):
    """Their paths are longer than a small sheet, so wrapped displacements would fall far short."""
    sheet = ca.Sheet(width=31.5 * size[0], height=31.5 * size[1], density=6000, cell_area=1)
    replicas = max(1, 200 // (size[0] * size[1]))
    result = simulate(sheet, MOVING, days=0.5, replicas=replicas, engine=engine, track=True, lag=600)
    expected = 0.75 * MOVING.migration_rate * 990 * 10 / 24
    for name, length in (("x", sheet.width), ("y", sheet.height)):
        way, place = result[f"table_d{name}"].values.astype(float), result[f"table_{name}"]
        assert abs(way.mean()) < 4 * stats.sem(way)
        assert abs(np.mean(way**2) - expected) < 4 * stats.sem(way**2)
        assert 0 < place.min() <= place.max() < length
    assert float(result.rms_velocity[:, -1].mean()) == pytest.approx((2 * expected) ** 0.5 / 10, rel=0.1)
    field = ca.velocity_field(result, squares=1)
    assert 0 < field.x.min() <= field.x.max() < sheet.width


def _maze(boundary):
    y, x = np.indices((30, 44))
    walls = ((x + y) % 17 == 0) & (y % 10 < 7) | (np.hypot(x - 30, y - 15) < 4)
    return ca.Pattern(
        image=x < 16, obstacles=walls, pixel_size=990**0.5, density=2500, cell_area=250, boundary=boundary
    )


OTHER_ASSAYS = {
    "maze": (_maze("walls,periodic"), ca.Parameters(), 1.5),
    "open maze": (_maze("open"), ca.Parameters(v_max=200), 3),
    "channel": (_maze("open,walls"), ca.Parameters(v_max=400, neighbours=4), 2),
    "belt": (_maze("periodic,open"), ca.Parameters(v_max=300), 2),
    "strip": (ca.Sheet(width=4000, height=60, density=3000), ca.Parameters(a0=120), 2),
    "large sheet": (ca.Sheet(width=3400, height=3400, density=1500, cell_area=300), ca.Parameters(), 1),
    "slow scratch": (ca.Scratch(density=1200, cell_area=250, gap=600), ca.Parameters(v_max=30), 2),
}


@pytest.mark.verify
@pytest.mark.parametrize(
    ("engine", "case"),
    # On a CPU, the GPU path of `squares` takes many minutes for an open window.
    [*itertools.product([*JAX_ENGINES, "cells" + GPU_PATH], OTHER_ASSAYS), ("squares" + GPU_PATH, "maze")],
)
def test_engines_agree_in_other_geometries(engine, case):
    scenario, parameters, days = OTHER_ASSAYS[case]
    ours, truth = (
        simulate(scenario, parameters, days=days, replicas=8, engine=name, track=True, cells="none")
        for name in (engine, "sequential")
    )
    assert_agrees(ours, statistics(truth))


@pytest.mark.parametrize(
    "engine",
    [
        pytest.param(e, marks=pytest.mark.slow if e == "cells" else pytest.mark.verify)
        for e in (*ENGINES, *ON_GPU)
    ],
)
def test_a_tracked_pattern_ignores_its_batch_and_its_stops(engine):
    options = {"days": 1, "replicas": 3, "engine": engine, "track": True, "workers": 1, "maps": "last"}
    narrow, wide = (
        simulate(_maze("periodic"), batch_size=size, every=1 / size, **options) for size in (1, 4)
    )
    assert_same(narrow, wide.sel(time=narrow.time))
