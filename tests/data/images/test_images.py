"""Masks and label images, as programs save them. All are drawn here."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage, spatial

import cellca_jax as ca

MASK = np.zeros((40, 60), bool)
MASK[4:36, 6:14] = MASK[4:12, 6:44] = MASK[18:24, 6:30] = True  # An F has no symmetry.
GREY = MASK.astype(np.uint8) * 255
RAMP = np.arange(256, dtype=np.uint8).repeat(3)


def voronoi(count, side=200):
    seeds = np.random.default_rng(0).random((count, 2)) * side
    labels = spatial.KDTree(seeds).query(np.indices((side, side)).reshape(2, -1).T)[1] + 1
    return labels.reshape(side, side).astype(np.uint16)


def pillow(values, palette=None, **options):
    image = Image.fromarray(values)
    if palette is not None:
        image.putpalette(bytes(palette))
    return lambda path: image.save(path, **options)


def tiff(values, **options):
    return lambda path: tifffile.imwrite(path, values, **options)


def coloured(*colour, kind=np.uint8):
    return (MASK[..., None] * colour).astype(kind)


SAVED = {
    "1 bit.png": pillow(MASK),
    "1 bit.tif": tiff(MASK),
    "fax.tif": pillow(MASK, compression="group4"),
    "0 and 1.png": pillow(GREY // 255),
    "16 bits.png": pillow(MASK.astype(np.uint16) * 256),
    "faint 16-bit colour.png": lambda path: path.write_bytes(
        imagecodecs.png_encode(coloured(0, 1, 0, kind="u2"))
    ),
    "blue.png": pillow(coloured(0, 0, 1)),
    "opaque.png": pillow(np.dstack([GREY] * 3 + [GREY | 255])),
    "black ink on a clear sheet.png": pillow(coloured(0, 0, 0, 255)),
    "clear white around.png": pillow(np.dstack([GREY | 255] * 3 + [GREY])),
    "palette.png": pillow(GREY // 255, [0, 0, 0, 200, 30, 30]),
    "palette with white first.png": pillow(1 - GREY // 255, [255, 255, 255, 0, 0, 0]),
    "inverted table.png": pillow(GREY, RAMP[::-1]),
    "inverted table.tif": tiff(GREY, photometric="miniswhite", description="ImageJ=1.54f\n", metadata=None),
    "inverted palette.tif": tiff(GREY, colormap=RAMP[::-1].reshape(-1, 3).T.astype("u2") * 257),
    "big-endian.tif": tiff(MASK.astype(">u2") * 300, byteorder=">", imagej=True),
    "lzw.tif": tiff(coloured(255, 255, 0), compression="lzw"),
    "planar.tif": tiff(np.stack([GREY] * 3), photometric="rgb", planarconfig="separate"),
    "not a number.tif": tiff(np.where(MASK, 1, np.nan).astype("f4")),
    "one slice.tif": tiff(GREY[None, None]),
    "labels.tif": tiff(MASK * voronoi(300)[:40, :60].astype("i4")),
    "a png by another name.tif": pillow(GREY, format="PNG"),
}


@pytest.mark.parametrize("name", SAVED)
def test_every_way_to_save_a_mask_gives_that_mask(name, tmp_path):
    SAVED[name](tmp_path / name)
    assert np.array_equal(ca.Pattern(image=tmp_path / name).image.values, MASK)


def test_invert_takes_the_zeros():
    patterns = (
        ca.Pattern(image=mask, invert=flag, pixel_size=20) for mask, flag in ((MASK, "no"), (~MASK, "true"))
    )
    plain, inverted = (pattern.wound(ca.Parameters()).squares for pattern in patterns)
    assert np.array_equal(plain, inverted)
    assert plain.mean() == pytest.approx(1 - MASK.mean(), abs=0.01)


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"imagej": True, "resolution": (1 / 0.65, 1 / 0.65), "metadata": {"unit": "micron"}}, 0.65),
        ({"imagej": True, "resolution": (0.2, 0.2), "metadata": {"unit": "\\u00B5m"}}, 5),
        ({"imagej": True, "resolution": (200, 200), "metadata": {"unit": "mm"}}, 5),
        ({"resolution": (2000, 2000), "resolutionunit": "CENTIMETER"}, 5),
        ({"ome": True, "metadata": {"PhysicalSizeX": 650, "PhysicalSizeXUnit": "nm"}}, 0.65),
        ({"ome": True, "metadata": {"PhysicalSizeX": 2.5, "PhysicalSizeY": 2.5}}, 2.5),
        ({}, "no calibration"),
        ({"imagej": True}, "no calibration"),
        ({"imagej": True, "resolution": (1, 1), "metadata": {"unit": "pixel"}}, "no calibration"),
        ({"resolution": (72, 72)}, "72 dpi"),
        ({"imagej": True, "resolution": (300, 300), "metadata": {"unit": "inch"}}, "300 dpi"),
        ({"resolution": (37.8, 37.8), "resolutionunit": "CENTIMETER"}, "96.01 dpi"),
        ({"imagej": True, "resolution": (1, 2), "metadata": {"unit": "um"}}, "square"),
    ],
    ids=str,
)
def test_only_a_real_calibration_gives_the_pixel_size(options, size, tmp_path):
    tifffile.imwrite(tmp_path / "mask.tif", GREY, **options)
    pattern = ca.Pattern(image=tmp_path / "mask.tif")
    if isinstance(size, str):
        with pytest.raises(ca.InputError, match=f"{size}.*pixel_size="):
            pattern.check(ca.Parameters())
    else:
        assert pattern.pixel_size == pytest.approx(size)
        assert f"states {size:g} µm" in pattern.replace(pixel_size=7).caveats(ca.Parameters())[0]


def header_only_png(path):
    """It claims 10 gigapixels, so only a reader that stops at the header can answer."""
    chunk = b"IHDR" + struct.pack(">IIBBBBB", 10**5, 10**5, 8, 0, 0, 0, 0)
    path.write_bytes(
        b"\x89PNG\r\n\x1a\n" + struct.pack(">I", 13) + chunk + struct.pack(">I", zlib.crc32(chunk))
    )


def with_strips_missing(path):
    tifffile.imwrite(path, GREY, rowsperstrip=8, compression="zlib")
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags["ImageLength"].overwrite(80)


NOISE = np.random.default_rng(0).random((200, 200, 3))
SMOOTH = ndimage.gaussian_filter(NOISE, (25, 25, 0))
SMOOTH = (255 * (SMOOTH - SMOOTH.min()) / np.ptp(SMOOTH)).astype("u1")
REFUSED = {
    "noisy.png": (pillow((NOISE[..., 0] * 30 + 100).astype("u1")), "photograph.*Threshold"),
    "dark.tif": (tiff((np.tile(MASK, (5, 3)) * NOISE[:, :180, 0] * 4000).astype("u2")), "photograph"),
    "smooth.png": (pillow(SMOOTH[..., 0]), "photograph"),
    "smooth colours.png": (pillow(SMOOTH), "photograph"),
    "few colours.png": (
        lambda path: Image.fromarray((SMOOTH * 0.9 + 20 * NOISE).astype("u1")).quantize(24).save(path),
        "photograph",
    ),
    "ramp.png": (pillow(np.tile(np.arange(256, dtype="u1").repeat(3), (300, 1))), "photograph"),
    "chances.tif": (tiff(NOISE[..., 0].astype("f4")), "photograph"),
    "classes.png": (pillow(GREY // 255 + 1), "background"),
    "stack.tif": (tiff(np.stack([GREY] * 5), imagej=True), "stack of 5.*one slice"),
    "frames as colours.tif": (tiff(np.stack([GREY, ~GREY, GREY]), photometric="rgb"), "stack of 3"),
    "pages.tif": (pillow(GREY, save_all=True, append_images=[Image.fromarray(~GREY)]), "stack of 2"),
    "animated.png": (pillow(GREY, save_all=True, append_images=[Image.fromarray(~GREY)]), "stack of 2"),
    "huge.png": (header_only_png, "100,000 × 100,000.*Crop"),
    "huge.tif": (lambda path: tifffile.imwrite(path, shape=(9000, 9000), dtype="u1"), "limit"),
    "lossy.jpg": (pillow(GREY), "JPEG"),
    "cut.png": (lambda path: path.write_bytes(imagecodecs.png_encode(GREY)[:60]), "damaged"),
    "cut.tif": (lambda path: path.write_bytes(imagecodecs.tiff_encode(GREY)[:100]), "damaged"),
    "changed.png": (lambda path: path.write_bytes(imagecodecs.png_encode(GREY)[:-13] + b"?" * 13), "damaged"),
    "strips missing.tif": (with_strips_missing, "damaged"),
    "empty.png": (lambda path: path.touch(), "no such image"),
    "black.png": (pillow(GREY * 0), "no tissue"),
    "missing.png": (lambda path: None, "Cannot read"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_no_mask_is_refused_with_a_remedy(name, tmp_path):
    write, message = REFUSED[name]
    write(tmp_path / name)
    with pytest.raises(ca.CellcaError, match=message):
        ca.Pattern(image=tmp_path / name, pixel_size=5).check(ca.Parameters())


def test_soft_edges_and_confluent_labels_are_no_photographs():
    soft = ndimage.gaussian_filter(np.kron(GREY, np.ones((10, 10), "u1")), 1.5)
    assert np.array_equal(ca.Pattern(image=soft).image.values, soft > 0)
    assert ca.Pattern(image=voronoi(2000)).image.values.all()


def _as_colours(labels):
    return (
        np.random.default_rng(0).integers(1, 256, (labels.max() + 1, 3), "u1")[labels]
        * (labels > 0)[..., None]
    )


SQUARES = np.kron(np.arange(1, 601).reshape(20, 30), np.pad(np.ones((5, 4), int), 1))
LABELLED = {
    "16 bits": SQUARES.astype("u2"),
    "with gaps": (SQUARES * 100_003).astype("u4"),
    "8 bits that repeat": np.where(SQUARES, (SQUARES - 1) % 255 + 1, 0).astype("u1"),
    "binary": SQUARES > 0,
    "colours": _as_colours(SQUARES),
    "seven colours": _as_colours(np.where(SQUARES, SQUARES % 7 + 1, 0)),
}


@pytest.mark.parametrize("kind", LABELLED)
def test_every_way_to_label_cells_gives_those_cells(kind, tmp_path):
    tifffile.imwrite(tmp_path / "labels.tif", LABELLED[kind])
    assert np.array_equal(ca.Pattern(cells=tmp_path / "labels.tif").cells.values, SQUARES)


def test_cells_that_touch_keep_their_areas_and_places():
    labels, parameters = voronoi(900), ca.Parameters(a_max=2500)
    labels[:, 120:] = 0
    pattern = ca.Pattern(cells=labels, pixel_size=2)
    tissue, (x, y) = pattern.seed(parameters, np.random.default_rng(0)), pattern.geometry(parameters).axes
    areas = np.bincount(labels.ravel())[1:] * 4
    assert np.array_equal(np.sort(tissue.area), np.sort(areas[areas > 0]))
    centre = [
        np.average(axis.position(index, 50), weights=tissue.area)
        for axis, index in ((x, tissue.x), (y, tissue.y))
    ]
    assert centre == pytest.approx([120, 200], abs=12)
