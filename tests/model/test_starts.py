"""From pixels and measured cells to squares."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import simulate
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw
from reference import RUNS, assert_agrees, statistics, table
from scipy import ndimage

import cellca_jax as ca

PAPER, SIDE = ca.Parameters(), math.sqrt(990)
TURNS = {"mirrored": np.fliplr, "flipped": np.flipud, "transposed": np.transpose}
seeds, pixel_sizes = st.integers(0, 2**32 - 1), st.floats(1, 70) | st.sampled_from([5, SIDE, SIDE / 2])
boundaries = st.sampled_from(["open", "walls", "periodic"])


def blobs(seed, shape=(70, 97)):
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), 6)
    return smooth > np.median(smooth)


def line_drawing(draw, size=(97, 70)):
    image = Image.new("1", size)
    draw(ImageDraw.Draw(image))
    return np.array(image)


def seeded(pattern):
    return pattern.seed(PAPER, np.random.default_rng(0))


@given(seeds, st.floats(6, 70) | st.sampled_from([SIDE, SIDE / 2]), boundaries, st.sampled_from(list(TURNS)))
def test_a_turned_image_gives_the_turned_squares(seed, pixel_size, boundary, name):
    corners = np.random.default_rng(seed).integers(0, 70, 8).tolist()
    image, walls, turn = blobs(seed), line_drawing(lambda pen: pen.line(corners, 1)), TURNS[name]
    plain, turned = (
        ca.Pattern(image=how(image), obstacles=how(walls), pixel_size=pixel_size, boundary=boundary)
        for how in (np.asarray, turn)
    )
    assert np.array_equal(turn(plain.geometry(PAPER).obstacles), turned.geometry(PAPER).obstacles)
    assert np.array_equal(turn(plain.wound(PAPER).squares), turned.wound(PAPER).squares)


@pytest.mark.parametrize("name", TURNS)
def test_a_turned_pattern_has_the_same_statistics(name):
    plain, turned = (
        simulate(
            ca.Pattern(image=how(blobs(1)), pixel_size=12, cell_area=200), days=1.5, replicas=12, seed=seed
        )
        for seed, how in enumerate((np.asarray, TURNS[name]))
    )
    assert_agrees(turned, statistics(plain))


@pytest.mark.parametrize(
    "engine", ["cells", *(pytest.param(e, marks=pytest.mark.verify) for e in ("squares", "sequential"))]
)
@pytest.mark.parametrize(("pixels", "pixel_size"), [(1001, 2), (300, 5)])
def test_a_disc_as_an_image_agrees_with_the_reference(engine, pixels, pixel_size):
    disc, _, days = RUNS["disc"]
    distance = np.hypot(*np.indices((pixels, pixels)) - (pixels - 1) / 2) * pixel_size
    pattern = ca.Pattern(
        image=distance <= disc.radius, pixel_size=pixel_size, density=disc.density, cell_area=disc.cell_area
    )
    assert_agrees(simulate(pattern, days=days, replicas=8, engine=engine), table("disc"))


@given(seeds, pixel_sizes, st.booleans())
def test_a_ring_one_pixel_wide_is_tight_at_any_scale(seed, pixel_size, is_round):
    rng, pixels = np.random.default_rng(seed), max(30, int(700 / pixel_size))
    angles = np.linspace(0, 2 * np.pi, 60 if is_round else 7)[:-1] + rng.random()
    radii = pixels * rng.uniform(0.25, 0.45, 1 if is_round else 6)
    corners = (pixels / 2 + radii * [np.cos(angles), np.sin(angles)]).T.ravel().tolist()
    ring, inside = (
        line_drawing(lambda pen, fill=fill: pen.polygon(corners, fill, 1), (pixels, pixels))
        for fill in (0, 1)
    )
    pattern = ca.Pattern(image=inside, obstacles=ring, pixel_size=pixel_size)
    tissue, blocked = seeded(pattern), pattern.geometry(PAPER).obstacles
    rooms = ndimage.label(np.pad(~blocked, 1, constant_values=True))[0]
    assert not np.isin(rooms[tissue.y + 1, tissue.x + 1], [0, rooms[0, 0]]).any()


@given(seeds, st.integers(1, 400), st.floats(1, 400), boundaries)
def test_measured_cells_are_neither_lost_nor_shrunk_nor_overfill_a_square(seed, count, spread, boundary):
    rng = np.random.default_rng(seed)
    x, y = np.r_[rng.normal(500, spread, (count, 2)).clip(0, 1000), [[0, 0], [1000, 1000]]].T
    cells = pd.DataFrame({"x (µm)": x, "y (µm)": y, "area (µm²)": rng.uniform(20, 990, x.size)})
    tissue = seeded(ca.Pattern(cells=cells, boundary=boundary))
    np.testing.assert_allclose(np.sort(tissue.area), np.sort(cells["area (µm²)"]), atol=1e-6)
    assert pd.Series(tissue.area).groupby([tissue.x, tissue.y]).sum().max() <= 990


def test_cells_that_overfill_a_square_go_to_the_nearest_and_the_run_says_so():
    pattern = ca.Pattern(cells={"x_um": [100] * 7, "y_um": [50] * 7, "area_um2": [900] * 7})
    with pytest.warns(ca.CellcaWarning, match="6 of 7 measured cells.* 36 µm on average, and 44 µm at most"):
        result = simulate(pattern, days=0, replicas=1, cells="last")
    cells = ca.cell_table(result)
    distances = np.sort(np.hypot(cells.x_um - 100, cells.y_um - 50)) / SIDE
    assert distances == pytest.approx([0, 1, 1, 1, 1, 2**0.5, 2**0.5], abs=1e-5)
    assert cells.area_um2.tolist() == [900] * 7
    assert "6 of 7" in result.attrs["caveats"]


def test_crowded_cells_do_not_jump_a_wall():
    wall = np.tile(np.arange(100) == 50, (100, 1))
    cells = {"x_um": [240] * 60, "y_um": [250] * 60, "area_um2": [600] * 60}
    pattern = ca.Pattern(cells=cells, obstacles=wall, pixel_size=5, boundary="walls")
    assert pattern.geometry(PAPER).x.position(seeded(pattern).x, SIDE).max() < 250


X, Y, AREA = [10.0, 200.0, 90.0], [40.0, 20.0, 300.0], [100.0, 50.0, 30.0]


@pytest.mark.parametrize(
    "columns",
    [
        {" ": [1, 2, 3], "Area": AREA, "X": X, "Y": Y, "XM": Y, "YM": X, "BX": Y},
        {"label": [1, 2, 3], "centroid-0": Y, "centroid-1": X, "area": AREA, "bbox-0": X},
        {
            "AreaShape_Area": AREA,
            "AreaShape_BoundingBoxMaximum_X": Y,
            "Location_Center_X": X,
            "Location_Center_Y": Y,
        },
        {"POSITION_X": X, "POSITION_Y": Y, "ELLIPSE_X0": Y, "FRAME": [0, 0, 0], "AREA": AREA},
        {"x [mm]": np.divide(X, 500), "y [mm]": np.divide(Y, 500), "Area (px)": AREA},
    ],
    ids=["ImageJ", "scikit-image", "CellProfiler", "TrackMate", "mixed units"],
)
def test_exports_give_the_same_cells(columns):
    clean = ca.Pattern(
        cells={"x_um": np.multiply(X, 2), "y_um": np.multiply(Y, 2), "area_um2": np.multiply(AREA, 4)}
    )
    found = ca.Pattern(cells=pd.DataFrame(columns)[::-1], pixel_size=2)
    np.testing.assert_equal(seeded(found), seeded(clean))


def test_of_several_times_the_first_is_taken_with_a_warning():
    rows = pd.DataFrame({"frame": [1, 0, 0], "x": X, "y": Y, "area": AREA})
    with pytest.warns(ca.CellcaWarning, match="2 rows of the first of 2 times"):
        assert set(ca.read_cells(rows).columns[0]) == {90, 200}
    assert ca.read_cells(rows, where="frame=1", pixel_size=2).columns.ravel().tolist() == [20, 80, 400]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "needs an image"),
        ({"cells": {"x": X, "y": Y, "area": AREA}}, "positions and areas.*pixel_size=1"),
        ({"cells": {"x": X, "y": Y, "area": AREA}, "pixel_size": 4}, "1 of the 3.*a_max to 1,600"),
        ({"cells": {"x_um": X, "area_um2": AREA}}, "no y position.*--y-column"),
        ({"cells": {"x": X, "y": Y, "area": AREA, "ImageNumber": [1, 1, 2]}}, "--where ImageNumber=1"),
        ({"cells": {"x_um": [0] * 3, "y_um": [0] * 3, "area_um2": [600] * 3}, "boundary": "walls"}, "182%"),
        ({"cells": blobs(0), "image": blobs(0)}, "not both"),
        ({"image": blobs(0), "obstacles": blobs(0).T}, "97 × 70.*70 × 97"),
        ({"image": blobs(0), "boundary": "peroidic"}, "Did you mean 'periodic'"),
        ({"image": blobs(0), "pixel_size": "2 m"}, "Check pixel_size"),
        ({"image": np.ones((2, 9, 9))}, "stack"),
    ],
)
def test_an_impossible_start_is_refused_with_a_remedy(fields, message):
    with pytest.raises(ca.CellcaError, match=message):
        simulate(ca.Pattern(**fields), days=0)
