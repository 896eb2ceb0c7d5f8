"""Images that mean something else than their bare pixels say."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from reference import DATA
from scipy import ndimage, spatial

import cellca_jax as ca

FAULTS = DATA / "faults"
pytestmark = pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")


def sheet(count, side=240, seed=0):
    """Confluent cells of like size."""
    rng, step = np.random.default_rng(seed), side / count
    seeds = (np.indices((count, count)).reshape(2, -1).T + rng.uniform(0.25, 0.75, (count**2, 2))) * step
    return spatial.KDTree(seeds).query(np.indices((side, side)).reshape(2, -1).T)[1].reshape(side, side) + 1


def borders(labels, width=2):
    return ndimage.maximum_filter(labels, width) != ndimage.minimum_filter(labels, width)


def coloured(labels, background=0):
    colours = np.random.default_rng(1).integers(20, 236, (labels.max() + 1, 3), "u1")
    colours[0] = background
    return colours[labels]


SHEET = sheet(6)
COLONY = np.pad(SHEET, 60)
APART = np.where(borders(COLONY, 14), 0, COLONY)
HALF = np.pad(SHEET, ((0, 0), (0, 300)))
THIRTY_SIX = {
    "white lines": borders(SHEET),
    "thick lines": borders(SHEET, 5),
    "black lines": ~borders(SHEET),
    "white lines round a colony": borders(COLONY),
    "black lines on white paper": ~borders(COLONY),
    "rings": borders(APART, 2),
    "black rings": ~borders(APART, 2),
    "a ring in each cell's colour": coloured(ndimage.maximum_filter(APART, 2) * borders(APART, 2)),
    "colours with white borders": coloured(SHEET * ~borders(SHEET), 255),
    "colours with white borders on black": np.where(borders(COLONY)[..., None], 255, coloured(COLONY)).astype(
        "u1"
    ),
    "colours with black borders on white": coloured(COLONY, 255) * ~borders(COLONY)[..., None],
    "colours on white": coloured(COLONY, 255),
    "colours on grey, on one side": coloured(HALF, 128),
    "three classes": np.where(borders(COLONY, 3), 2, COLONY > 0).astype("u1"),
    "three classes from 1": np.where(borders(COLONY, 3), 3, 1 + (COLONY > 0)).astype("u1"),
    "on -1, from 0": (APART - 1).astype("i4"),
    "on 65535": np.where(COLONY, COLONY, 65535).astype("u2"),
    "on 1": (COLONY + 1).astype("u2"),
    "black on white": APART == 0,
    "class 2 on 1": (1 + (APART > 0)).astype("u1"),
    "class 1 on 2": (2 - (APART > 0)).astype("u1"),
}


@pytest.mark.parametrize("name", THIRTY_SIX)
def test_outlines_and_backgrounds_are_no_cells(name):
    areas = np.bincount(ca.Pattern(cells=THIRTY_SIX[name]).cells.values.ravel())[1:]
    assert (areas > 20).sum() == 36 and areas.max() < 3000


@pytest.mark.parametrize("line", [65535, -1])
def test_borders_are_no_cell_where_the_cells_are_few(line):
    labels = sheet(2, 80)
    assert ca.Pattern(cells=np.where(borders(labels), line, labels)).cells.values.max() == 4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(6))
def test_plain_labels_and_masks_are_taken_as_they_are_without_a_word(seed):
    labels = sheet(2 + seed, seed=seed)
    for values in (
        labels,
        np.pad(labels, 9),
        labels * ~borders(labels),
        np.pad(labels * ~borders(labels, 9), 40),
    ):
        assert ca.Pattern(cells=values).cells.values.max() == labels.max()
        if seed or not values.all():
            assert np.array_equal(ca.Pattern(image=values).image.values, values > 0)
    wound = np.full((200, 200), 255, "u1")
    wound[:, 95 : 105 + seed] = 0
    soft = ndimage.gaussian_filter(wound, 1)
    assert np.array_equal(ca.Pattern(image=soft).image.values, soft > 0)


@pytest.mark.filterwarnings("error")
def test_a_strip_or_a_ring_of_cells_is_no_outline():
    labels, (y, x) = sheet(30), np.indices((240, 240)) - 120
    for band in (abs(x) < 8, abs(np.hypot(x, y) - 100) < 8):
        for field in ("cells", "image"):
            assert np.array_equal(getattr(ca.Pattern(**{field: labels * band}), field).values > 0, band)


def test_a_mask_of_labels_may_have_any_background_and_one_of_classes_not():
    for name in ("colours on white", "on 65535", "on 1"):
        with pytest.warns(ca.CellcaWarning, match="background"):
            assert np.array_equal(ca.Pattern(image=THIRTY_SIX[name]).image.values, COLONY > 0)
    soft = ndimage.gaussian_filter(np.where(COLONY, 200, 10).astype("u1"), 1)
    for values in (soft, THIRTY_SIX["class 2 on 1"]):
        with pytest.raises(ca.InputError, match="background"):
            ca.Pattern(image=values)
    with pytest.warns(ca.CellcaWarning, match="outlines"):
        ca.Pattern(image=borders(SHEET))


def test_labels_that_ran_out_are_named():
    labels = sheet(17, 340)
    with pytest.raises(ca.InputError, match="stop at 255"):
        ca.Pattern(cells=labels.clip(max=255).astype("u2"))
    with pytest.warns(ca.CellcaWarning, match="stop at 255"):
        assert (
            ca.Pattern(cells=(labels * ~borders(labels, 3)).clip(max=255).astype("u1")).cells.values.max()
            == 289
        )


@pytest.mark.parametrize(
    ("name", "field", "count", "pixels"),
    [
        ("outlines_white_on_black.png", "cells", 20, 10329),
        ("colours_white_borders.tif", "cells", 20, 10329),
        ("classes_1_and_2.tif", "cells", 12, 12 * 145),
        ("labels_on_white.png", "image", 1, 12 * 145),
        ("colour_key.png", "image", 1, 2809),
        ("thumbnail_first.tif", "image", 1, 11277),
    ],
)
def test_files_that_were_misread(name, field, count, pixels):
    values = getattr(ca.Pattern(**{field: FAULTS / name}), field).values
    assert (values.max(), np.count_nonzero(values)) == (count, pixels)


MASK = np.zeros((40, 60), "u1")
MASK[4:36, 6:14] = MASK[4:12, 6:44] = 255


@pytest.mark.parametrize("suffix", ["tif", "png"])
@pytest.mark.parametrize("orientation", range(2, 9))
def test_an_image_is_turned_as_pillow_turns_it(orientation, suffix, tmp_path):
    from PIL import ImageOps

    image, path = Image.fromarray(MASK), tmp_path / f"mask.{suffix}"
    image.getexif()[274] = orientation
    if suffix == "png":
        image.save(path, exif=image.getexif())
    else:
        tifffile.imwrite(path, MASK, extratags=[(274, "H", 1, orientation)])
    with pytest.warns(ca.CellcaWarning, match="Orientation"):
        assert np.array_equal(
            ca.Pattern(image=path).image.values, np.asarray(ImageOps.exif_transpose(image)) > 0
        )


@pytest.mark.parametrize(
    ("values", "key"),
    [
        (~MASK, 255),
        (np.dstack([~MASK | 9, MASK, ~MASK]), (255, 0, 255)),
        (900 - MASK.astype("u2"), 900),
        (MASK == 0, 1),
    ],
)
def test_a_transparent_colour_is_background(values, key, tmp_path):
    Image.fromarray(values).save(tmp_path / "mask.png", transparency=key)
    assert np.array_equal(ca.Pattern(image=tmp_path / "mask.png").image.values, MASK > 0)


def test_a_channel_is_transparency_only_if_the_file_says_so(tmp_path):
    def read(channels, **options):
        tifffile.imwrite(tmp_path / "mask.tif", np.dstack(channels), planarconfig="contig", **options)
        return ca.Pattern(image=tmp_path / "mask.tif").image.values

    assert np.array_equal(
        read([MASK | 255, MASK], photometric="minisblack", extrasamples=["unassalpha"]), MASK > 0
    )
    assert np.array_equal(read([MASK] * 3 + [MASK | 255], photometric="rgb", extrasamples=[0]), MASK > 0)
    for channels in ([MASK, ~MASK], [MASK, ~MASK, MASK * 0], [MASK * 0, MASK]):
        with pytest.raises(ca.InputError, match="channels"):
            read(channels, photometric="minisblack")
    with pytest.raises(ca.InputError, match="channels"):
        read([MASK] * 3 + [~MASK], photometric="rgb", extrasamples=[0])


def test_of_several_images_only_previews_are_passed_over(tmp_path):
    def read(*pages, **options):
        with tifffile.TiffWriter(tmp_path / "mask.tif", **options) as file:
            for values, more in pages:
                file.write(values, **more)
        return ca.Pattern(image=tmp_path / "mask.tif").image.values

    small, reduced = MASK[::4, ::4], {"subfiletype": 1}
    assert np.array_equal(read((small, reduced | {"subifds": 1}), (MASK, {})), MASK > 0)
    assert np.array_equal(read((MASK, {"subifds": 1}), (small, reduced), ome=True), MASK > 0)
    assert np.array_equal(read((small, {}), (MASK, {})), MASK > 0)
    for pages, options in (([MASK, MASK[:30]], {}), ([MASK, small], {"ome": True})):
        with pytest.raises(ca.InputError, match="stack of 2"):
            read(*((values, {}) for values in pages), **options)


def ome(attributes):
    return {
        "description": f"<ome:OME xmlns:ome='urn:x'><!-- PhysicalSizeX=\"9\" --><ome:Image>"
        f"<ome:Pixels {attributes}/></ome:Image></ome:OME>",
        "metadata": None,
    }


def per_cm(pixels, description=None):
    return {
        "resolution": (pixels, pixels),
        "resolutionunit": "CENTIMETER",
        "description": description,
        "metadata": None,
    }


@pytest.mark.parametrize(
    ("source", "size"),
    [
        ("units_nm_and_um.ome.tif", 8),
        ("micromanager.tif", 6.5),
        ("entity.ome.tif", 6.5),
        ("position_2.ome.tif", 8),
        (ome("PhysicalSizeX = '0.0065' PhysicalSizeXUnit='mm' PhysicalSizeY='6.5'"), 6.5),
        (ome("PhysicalSizeX='6500' PhysicalSizeXUnit='&#197;'"), 0.65),
        (ome("PhysicalSizeX='50'"), 50),
        (ome("PhysicalSizeX='10.6'"), 10.6),
        (per_cm(200), 50),
        (per_cm(10_000 / 0.65, "ImageJ=1.53c\nunit=um"), 0.65),
        (per_cm(2000, "ImageJ=1.53c\nunit=cm"), 5),
        ({"imagej": True, "resolution": (2, 0.002), "metadata": {"unit": "um", "yunit": "nm"}}, 0.5),
        ("dpi72_as_microns.ome.tif", "72 dpi"),
        ("dpi_per_cm.tif", "240 dpi"),
        (ome("PhysicalSizeX='264.58'"), "96 dpi"),
        (ome("PhysicalSizeX='0.1154545' PhysicalSizeXUnit='mm'"), "220 dpi"),
        (ome("PhysicalSizeX='21.16667'"), "1200 dpi"),
        ({"imagej": True, "resolution": (300 / 25_400,) * 2, "metadata": {"unit": "micron"}}, "300 dpi"),
        (ome("PhysicalSizeX='63.5'"), "400 dpi"),
        (per_cm(28), "71.12 dpi"),
        (per_cm(137.8), "350 dpi"),
        (ome("PhysicalSizeX='1' PhysicalSizeXUnit='pixel'"), "no calibration"),
        (ome("PhysicalSizeX='a'"), "cannot be read"),
    ],
    ids=lambda one: str(one)[-60:],
)
def test_a_calibration_is_read_as_its_writer_means_it(source, size, tmp_path):
    if isinstance(source, dict):
        tifffile.imwrite(tmp_path / "mask.tif", MASK, **source)
    pattern = ca.Pattern(image=tmp_path / "mask.tif" if isinstance(source, dict) else FAULTS / source)
    if isinstance(size, str):
        with pytest.raises(ca.InputError, match=f"{size}.*pixel_size="):
            pattern.check(ca.Parameters())
    else:
        assert pattern.pixel_size == pytest.approx(size)


def test_a_renamed_file_of_a_set_keeps_its_own_calibration(tmp_path):
    (tmp_path / "position_1.ome.tif").write_bytes((FAULTS / "position_2.ome.tif").read_bytes())
    assert ca.Pattern(image=tmp_path / "position_1.ome.tif").pixel_size == 8
