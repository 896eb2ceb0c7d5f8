"""PNG and TIFF files, and arrays. The size is checked before anything is decoded."""

import logging
import math
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cellca_jax.data.images.calibration import UNCALIBRATED, pixel_size
from cellca_jax.data.images.pixels import Pixels, Values, check_size, stack_error, with_palette
from cellca_jax.errors import CellcaError, InputError
from cellca_jax.files.paths import user_path

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage

_PNG, _TIFF = b"\x89PNG", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHER_FORMATS = {
    b"\xff\xd8\xff": "a JPEG, whose compression blurs a mask",
    b"\x93NUMPY": "a NumPy file",
    b"GIF8": "a GIF",
    b"RIFF": "a WebP or AVI file",
    b"%PDF": "a PDF",
}
_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".nd2", ".czi", ".lif")
_WHITE_IS_ZERO, _RGB, _PALETTE, _PLAIN = 0, 2, 3, (0, 1, 2, 3)
_ORIENTATION = 274
_MOST_PAGES = 64


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(32)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def is_image(source: object) -> bool:
    """As opposed to a table."""
    if isinstance(source, str | os.PathLike):
        path = user_path(source)
        return _head(path).startswith((_PNG, *_TIFF, *_OTHER_FORMATS)) or path.suffix.lower() in _SUFFIXES
    return not hasattr(source, "columns") and not isinstance(source, dict)


def _png(path: Path, head: bytes) -> Pixels:
    from PIL import Image

    columns, rows, bits = struct.unpack(">IIB", head[16:25])
    check_size(path.name, columns, rows)
    with Image.open(path, formats=["PNG"]) as image:
        image.verify()
    with _quiet("imagecodecs"), Image.open(path, formats=["PNG"]) as image:
        if (frames := getattr(image, "n_frames", 1)) > 1:
            raise stack_error(path.name, frames)
        values, is_inverted = np.asarray(image), False
        # Pillow drops the lower byte of colours, and leaves a transparent colour to us.
        if bits == 16 or "transparency" in image.info:
            from imagecodecs import png_decode

            values = png_decode(path.read_bytes())
        elif image.mode == "P":
            values, is_inverted = with_palette(values, np.reshape(image.getpalette() or (), (-1, 3)))
        orientation = _orientation(image.getexif().get(_ORIENTATION))
        return Pixels(path.name, f"{bits}-bit PNG", values, UNCALIBRATED, is_inverted, orientation)


def _orientation(tag: object) -> int:
    return int(tag) if isinstance(tag, int) and 1 <= tag <= 8 else 1


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _only_image(tiff: "TiffFile", name: str) -> "TiffPage":
    """A thumbnail or a level of a pyramid is no further image."""
    pages = [page.aspage() for page in islice(tiff.pages, _MOST_PAGES)]
    pages += [page.aspage() for page in islice(pages[0].pages or (), _MOST_PAGES)]
    # A damaged size may be a text, which multiplying would repeat.
    if not all(isinstance(size, int) for page in pages for size in (*page.shaped, *(page.tile or ()))):
        raise ValueError
    main = max(pages, key=lambda page: (not page.is_reduced, page.imagewidth * page.imagelength))

    def is_preview(page: "TiffPage") -> bool:
        scale = page.imagewidth / main.imagewidth
        is_smaller_copy = scale <= 0.5 and abs(page.imagelength - scale * main.imagelength) <= 1
        return page.is_reduced or (is_smaller_copy and not tiff.is_ome)

    count = 1 + sum(page is not main and not is_preview(page) for page in pages)
    # These two may describe a whole stack in one page.
    if count == 1 and (tiff.is_imagej or tiff.is_shaped) and not tiff.is_ome and len(pages) == 1:
        count = math.prod(tiff.series[0].shape) // main.size
    if count > 1 or main.imagedepth > 1:
        raise stack_error(name, max(count, len(tiff.pages)) * main.imagedepth)
    return main


def _tiff(path: Path) -> Pixels:
    from tifffile import TiffFile

    with _quiet("tifffile"), TiffFile(path) as tiff:
        page = _only_image(tiff, path.name)
        check_size(path.name, page.imagewidth, page.imagelength)
        if page.is_tiled:
            check_size(path.name, page.tilewidth, page.tilelength * page.tiledepth)
        if page.samplesperpixel > 4:
            raise stack_error(path.name, page.samplesperpixel, "channels")
        if page.photometric not in _PLAIN:
            raise InputError(f"{path.name} is in a colour space for print or video. Save it as grey or RGB.")
        # Strips that are missing would be read as zeros.
        ends = [start + count for start, count in zip(page.dataoffsets, page.databytecounts, strict=True)]
        if len(ends) < math.prod(page.chunked) or max(ends) > tiff.filehandle.size:
            raise ValueError
        values, is_inverted = page.asarray(), page.photometric == _WHITE_IS_ZERO
        if values.dtype.kind not in "biuf" or not values.size:
            raise ValueError
        if page.samplesperpixel > 1:
            values = _colours(np.moveaxis(values, page.axes.index("S"), 0), page, path.name)
        if page.photometric == _PALETTE and page.colormap is not None and values.ndim == 2:
            values, is_inverted = with_palette(values, page.colormap.T)
        size, orientation = pixel_size(tiff, page, path.name), _orientation(page.tags.valueof(_ORIENTATION))
        return Pixels(path.name, f"{page.bitspersample}-bit TIFF", values, size, is_inverted, orientation)


def _colours(channels: Values, page: "TiffPage", name: str) -> Values:
    """Grey or RGB, and then any transparency. Channels that show anything else are images of their own."""
    count = 3 if page.photometric == _RGB else 1
    has_alpha = len(channels) == count + 1 and any(page.extrasamples)
    # Three or four frames are often saved as if they were colours.
    is_rgb = page.axes.endswith("S") and count == 3
    apart = [channels[:count].any(axis=0)] if is_rgb else channels[:count]
    further = [plane for plane in channels[count + has_alpha :] if plane.min() != plane.max()]
    shown = [plane != 0 for plane in (*apart, *further) if plane.any()]
    if any((plane != shown[0]).any() for plane in shown[1:]) or (further and not channels[:count].any()):
        raise stack_error(name, len(channels), "channels")
    return channels[0] if count + has_alpha == 1 else np.moveaxis(channels[: count + has_alpha], 0, -1)


def _file(path: Path) -> Pixels:
    head = _head(path)
    if not head.startswith((_PNG, *_TIFF)):
        kind = next((kind for mark, kind in _OTHER_FORMATS.items() if head.startswith(mark)), "no such image")
        raise InputError(
            f"A PNG or a TIFF is needed, and {path.name} is {kind}. Save the mask as one of those."
        )
    try:
        return (_png(path, head) if head.startswith(_PNG) else _tiff(path)).upright()
    except (CellcaError, MemoryError):
        raise
    except Exception as error:  # Each codec has errors of its own.
        raise InputError(f"{path.name} is damaged or cut short. Save it again as PNG or TIFF.") from error


def _array(source: object, name: str) -> Pixels:
    try:
        values = np.asarray(source)
    except ValueError:
        values = np.zeros(0)
    if values.dtype.kind not in "biuf" or values.ndim < 2 or not values.size:
        raise InputError(f"{name}={source!r:.60} is no image. Give a file's path, or a 2-D array of numbers.")
    name, values = f"the array for {name}", values.squeeze() if values.squeeze().ndim > 1 else values
    if values.ndim > 2 and (values.ndim > 3 or values.shape[2] not in (3, 4)):
        raise InputError(f"The shape of {name} is {values.shape}, that of a stack. Give one 2-D slice of it.")
    check_size(name, values.shape[1], values.shape[0])
    return Pixels(name, str(values.dtype), values)


def pixels_of(source: object, name: str) -> Pixels:
    return _file(user_path(source)) if isinstance(source, str | os.PathLike) else _array(source, name)
