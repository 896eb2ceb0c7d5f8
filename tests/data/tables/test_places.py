"""Tables of positions and profiles in their less usual shapes."""

import io

import numpy as np
import pandas as pd
import pytest
from reference import DATA

import cellca_jax as ca

FAULTS = DATA / "faults"


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" | ", "\n")))


def test_positions_without_areas_start_a_pattern_that_can_be_run_again(tmp_path):
    with pytest.raises(ca.InputError, match="cell_area=300"):
        ca.Pattern(cells=FAULTS / "nuclei_xy.csv", pixel_size=1).check(ca.Parameters())
    pattern = ca.Pattern(cells=FAULTS / "nuclei_xy.csv", pixel_size=2, cell_area=300)
    tissue, (x, _) = (
        pattern.seed(ca.Parameters(), np.random.default_rng(0)),
        pattern.geometry(ca.Parameters()).axes,
    )
    assert tissue.area.tolist() == [300] * 6
    assert np.sort(x.position(tissue.x, 990**0.5)) == pytest.approx([40, 88, 150, 202, 260, 320], abs=16)
    assert ca.read_config(ca.write_config(tmp_path / "c.toml", pattern)[0])["scenario"] == pattern
    assert ca.inspect(FAULTS / "nuclei_xy.csv").kinds == ("cells",)
    with pytest.raises(ca.InputError, match="areas of their own"):
        ca.Pattern(cells=FAULTS / "centroid_three_axes.csv", cell_area=300)


@pytest.mark.parametrize(
    "text",
    [
        "centroid-0,centroid-1 | 2,30 | 4,10",
        "label,centroid-0,centroid-1,centroid-2 | 1,0,2,30 | 2,0,4,10",
        "index,axis-0,axis-1,axis-2,axis-3 | 0,5,0,2,30 | 1,5,0,4,10",
        "Centroid_1,Centroid_2 | 30,2 | 10,4",
        "Centroid_1,Centroid_2,Centroid_3 | 30,2,1 | 10,4,1",
        "centroid_weighted-0,centroid_weighted-1,centroid_weighted-2 | 0,2,30 | 0,4,10",
    ],
)
def test_numbered_axes_are_told_apart(text):
    assert ca.read_cells(table(text)).columns.tolist() == [[30, 10], [2, 4]]


@pytest.mark.parametrize(("areas", "options"), [([0, 0], {}), ([9, 8], {"area_column": "none"})])
def test_points_have_no_areas(areas, options):
    cells = ca.read_cells(pd.DataFrame({"Area": areas, "X": [20, 75], "Y": [30, 42]}), **options)
    assert cells.columns.tolist() == [[20, 75], [30, 42]]


def test_a_plain_centroid_beats_a_weighted_one():
    names = ["centroid-0", "centroid-1", "centroid_weighted-0", "centroid_weighted-1"]
    cells = ca.read_cells(pd.DataFrame([[20, 30, 21, 31], [75, 42, 76, 43]], columns=names))
    assert cells.columns.tolist() == [[30, 42], [20, 75]]


def test_cells_of_several_planes_are_not_laid_on_top_of_each_other_unasked():
    planes = table("axis-0,axis-1,axis-2 | 0,2,30 | 1,4,10")
    with pytest.raises(ca.InputError, match="--where axis-0=0"):
        ca.read_cells(planes)
    assert ca.read_cells(planes, where="axis-0=1").columns.tolist() == [[10], [4]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Radius (mm),0 d,1 d | 0.1,25,33 | 0.3,24,32", {"density_unit": "1/mm2"}),
        ("r (µm),0,24 | 100,25,33 | 300,24,32", {"density_unit": "1/mm2", "time_unit": "h"}),
        ("r (µm),Density 0 h (1/mm²),Density 24 h (1/mm²) | 100,25,33 | 300,24,32", {}),
        (
            "r (px),Day 0 (cells/px²),Day 1 (cells/px²) | 50,1e-4,1.32e-4 | 150,9.6e-5,1.28e-4",
            {"pixel_size": 2},
        ),
        (
            "Image,r (µm),Density (1/mm²) | a_0h.tif,100,25 | a_0h.tif,300,24 | a_1d.tif,100,33 | "
            "a_1d.tif,300,32",
            {},
        ),
    ],
)
def test_profiles_with_their_times_in_names(text, options):
    expected = [[0, 0, 1, 1], [100, 300, 100, 300], [25, 24, 33, 32]]
    found = ca.read_profiles(table(text), **options)
    np.testing.assert_allclose([found.time, found.radius, found.density], expected)
    np.testing.assert_allclose(
        ca.inspect(table(text), **options).tidy()[["time_d", "radius_um", "density_per_mm2"]].T, expected
    )
    along_x = ca.read_scratches(table(text.replace("Radius", "x").replace("r (", "x (")), **options)
    np.testing.assert_allclose([along_x.time, along_x.x, along_x.value], expected)


def test_a_column_per_time_keeps_its_tissues_apart():
    wide = table("Tissue,r (µm),0 h,24 h | a,100,1,2 | a,300,3,4 | b,100,5,6 | b,300,7,8")
    found = ca.read_profiles(wide, density_unit="1/mm2", where="Tissue=b")
    assert found.density.tolist() == [5, 7, 6, 8]


@pytest.mark.parametrize("unit", ["1/px²", "cells/pixel^2", "px^-2", "per pixel", "cells per sq px"])
def test_a_density_per_pixel_needs_the_pixels_size(unit):
    curve = pd.read_csv(FAULTS / "density_in_pixels.csv").set_axis(["Day", f"Density ({unit})"], axis=1)
    assert ca.read_curve(curve, "density", pixel_size=0.5).value.tolist() == [2000, 4000, 12000]
    with pytest.raises(ca.InputError, match="--pixel-size"):
        ca.read_curve(curve, "density", density_unit="1/mm2")
