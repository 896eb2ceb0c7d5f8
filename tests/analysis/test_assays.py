"""What a wound assay reports, and what its folder keeps."""

import shutil

import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray as xr
from helpers import assert_same, simulate, sweep
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image
from reference import RUNS

import cellca_jax as ca
from cellca_jax.ensemble.executing import runner

SCRATCH, SLOW, _ = RUNS["scratch"]
SIDE = 990**0.5
CORNER = np.zeros((60, 90), bool)
CORNER[:20, :30] = True


@pytest.fixture(scope="module")
def scratch():
    return simulate(SCRATCH, SLOW, days=1.5, every=0.25, replicas=2, maps="all")


def test_the_wound_and_the_profile_are_those_of_the_maps(scratch):
    maps = scratch.density_map.rename(map_replica="replica", map_time="time")
    in_gap = abs(maps.x - 30 * SIDE) < 818 / 2
    assert (maps.sizes["x"], maps.sizes["y"], in_gap.sum()) == (60, 30, 26)
    empty = ((maps == 0) & in_gap).sum(["x", "y"])
    np.testing.assert_allclose(scratch.wound_area, empty * 990)
    np.testing.assert_allclose(scratch.wound_width, empty / 30 * SIDE)
    xr.testing.assert_allclose(ca.density_along_x(scratch), maps.mean("y"))
    assert ca.density_along_x(scratch, strip=95).x.values == pytest.approx((np.arange(20) * 3 + 1.5) * SIDE)


@pytest.mark.parametrize(("speed", "half"), [(15, 600 / 4 / 15 / 24), (2, np.nan)])
def test_fronts_of_a_known_speed_give_that_speed(scratch, speed, half):
    width = (
        (600 - 2 * speed * 24 * scratch.time + 0 * scratch.wound_width).clip(min=0).transpose("replica", ...)
    )
    steady = scratch.assign(wound_width=width, wound_area=width * 945)
    np.testing.assert_allclose(ca.half_closure_time(steady), half)
    np.testing.assert_allclose(ca.front_speed(steady), speed)
    np.testing.assert_allclose(ca.front_speed(steady, over_time=True)[:, :3], speed)


@pytest.mark.parametrize(("boundary", "fronts"), [("walls", 1), ("periodic", 2)])
def test_a_pattern_counts_the_fronts_of_its_wound(boundary, fronts):
    half = np.tile(np.arange(90) < 40, (60, 1))
    for image in (half, half.T):
        pattern = ca.Pattern(image=image, pixel_size=10, boundary=boundary)
        assert pattern.fronts(ca.Parameters()) == fronts
        assert pattern.wound(ca.Parameters()).length == round(600 / SIDE)


def test_a_wider_gap_takes_longer_and_a_sweep_draws_that():
    grid = sweep(SCRATCH, {"gap": [0, 300, 818]}, parameters=SLOW, days=1.5, every=0.125, replicas=2)
    none, narrow, wide = ca.closure_table(grid).groupby("gap").half_closure_time_d.mean()
    assert np.isnan(none)
    assert narrow < wide / 2
    ax = ca.plots.overview(grid).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("gap (µm)", "Half closure (d)")


@pytest.mark.slow
def test_scratch_runs_bare_and_gives_every_figure_and_table(cellca, tmp_path):
    assert "Half closure: 0." in cellca("run scratch --replicas 2 --days 1 --out run").out
    cellca("plot run --no-movie")
    drawn = {path.stem for path in (tmp_path / "run" / "figures").iterdir()}
    assert drawn >= {"wound_area", "wound_width", "front_speed", "density_along_x"}
    cellca("export run")
    result = ca.load("run")
    np.testing.assert_allclose(pd.read_csv("run/closure.csv").front_speed_um_h, ca.front_speed(result))
    np.testing.assert_allclose(
        pd.read_csv("run/density_along_x.csv").density_per_mm2, result.density_profile.values.ravel()
    )


@pytest.mark.slow
@pytest.mark.parametrize("start", ["image=mask.tif", "cells=labels.png", "cells=cells.csv --x-column across"])
def test_a_folder_replays_and_extends_when_the_files_are_gone(cellca, tmp_path, start):
    tifffile.imwrite(
        "mask.tif", CORNER * np.uint8(255), imagej=True, resolution=(0.1, 0.1), metadata={"unit": "um"}
    )
    Image.fromarray(np.eye(60, 90, 40, bool)).save("wall.png")
    labels = np.zeros(CORNER.shape, np.uint16)
    labels[1:20:9, 0:30:9] = np.arange(300, 312).reshape(3, 4)
    Image.fromarray(labels).save("labels.png")
    pd.DataFrame({"across": [3.1234567, 20], "y": [4, 9], "area": [1 / 3, 5]}).to_csv("cells.csv")
    size = "" if start.startswith("image") else "--set pixel_size=10"
    cellca(f"run pattern --set {start} {size} --set obstacles=wall.png --days 0.5 --replicas 2 --out first")
    for path in tmp_path.glob("*.*"):
        path.unlink()
    shutil.move("first", "moved")
    cellca("run moved/config.toml --days 1 --out longer")
    cellca("run moved/config.toml --days 1 --out moved --extend")
    assert_same(ca.load("moved"), ca.load("longer"))
    assert (ca.load("moved").cell_count[:, 0] > 1).all()


def test_a_changed_image_is_another_run(tmp_path):
    simulate(ca.Pattern(image=CORNER, pixel_size=10), days=0, replicas=1, out=tmp_path)
    with pytest.raises(ca.InputError, match="image is picture"):
        simulate(ca.Pattern(image=CORNER[::-1], pixel_size=10), days=0, replicas=1, out=tmp_path, extend=True)


def _where_the_colour_is(figure):
    """As shares of the first axes, from the top left."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    left, bottom, right, top = figure.axes[0].get_window_extent().extents.astype(int)
    picture = np.asarray(canvas.buffer_rgba())[::-1][bottom:top, left:right][::-1, :, :3]
    return np.argwhere(np.ptp(picture, axis=2) > 30).mean(axis=0) / picture.shape[:2]


def test_a_pattern_is_drawn_the_way_up_of_its_image():
    pattern = ca.Pattern(image=CORNER, pixel_size=10)
    figure, (ax,) = ca.plots.style.panels()
    ca.plots.plot_density_map(simulate(pattern, days=0, replicas=1), ax=ax)
    for drawn in (figure, ca.preview(pattern)):
        assert _where_the_colour_is(drawn) == pytest.approx([1 / 6, 1 / 6], abs=0.03)


def test_a_preview_simulates_nothing_and_leaves_the_folder_free(cellca, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(runner.LocalPool, "run")
        cellca("run scratch --preview --out here")
    assert [path.name for path in (tmp_path / "here").iterdir()] == ["preview.png"]
    cellca("run scratch --days 0 --replicas 1 --seed 3 --out here")
    cells = int(ca.load("here").cell_count.item())
    assert ca.preview("scratch", seed=3).get_suptitle().endswith(f" {cells:,} cells")
