"""PNG and TIFF files, and arrays. The size is checked before anything is decoded."""

import logging
import math
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cellca_jax.data.images.calibration import pixel_size
from cellca_jax.data.images.pixels import Pixels, check_size, stack_error, with_palette
from cellca_jax.errors import CellcaError, InputError

_PNG, _TIFF = b"\x89PNG", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHER_FORMATS = {
    b"\xff\xd8\xff": "a JPEG, whose compression blurs a mask",
    b"\x93NUMPY": "a NumPy file",
    b"GIF8": "a GIF",
    b"RIFF": "a WebP or AVI file",
    b"%PDF": "a PDF",
}
_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".nd2", ".czi", ".lif")
_WHITE_IS_ZERO, _PALETTE, _PLAIN = 0, 3, (0, 1, 2, 3)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(32)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def is_image(source: object) -> bool:
    """As opposed to a table."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        return _head(path).startswith((_PNG, *_TIFF, *_OTHER_FORMATS)) or path.suffix.lower() in _SUFFIXES
    return not hasattr(source, "columns") and not isinstance(source, dict)


def _png(path: Path, head: bytes) -> Pixels:
    from PIL import Image

    columns, rows, bits = struct.unpack(">IIB", head[16:25])
    check_size(path.name, columns, rows)
    with Image.open(path, formats=["PNG"]) as image:
        if (frames := getattr(image, "n_frames", 1)) > 1:
            raise stack_error(path.name, frames)
        format = f"{bits}-bit PNG"
        if bits == 16:  # Pillow drops the lower byte of colours.
            from imagecodecs import png_decode

            return Pixels(path.name, format, png_decode(path.read_bytes()))
        if image.mode != "P" or "transparency" in image.info:
            return Pixels(
                path.name, format, np.asarray(image.convert("RGBA") if image.mode == "P" else image)
            )
        values, is_inverted = with_palette(np.asarray(image), np.reshape(image.getpalette() or (), (-1, 3)))
        return Pixels(path.name, format, values, shows_zero_white=is_inverted)


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _tiff(path: Path) -> Pixels:
    from tifffile import TiffFile

    with _quiet("tifffile"), TiffFile(path) as tiff:
        page, series = tiff.pages.first, tiff.series[0]
        check_size(path.name, page.imagewidth, page.imagelength)
        # A thumbnail is no further image.
        alike = [one for one in tiff.series if one.keyframe.shape == page.shape]
        planes = sum(math.prod(one.shape) for one in alike) // page.size
        if planes > 1 or page.imagedepth > 1 or page.samplesperpixel > 4:
            raise stack_error(path.name, planes * page.imagedepth * page.samplesperpixel)
        if page.photometric not in _PLAIN:
            raise InputError(f"{path.name} is in a colour space for print or video. Save it as grey or RGB.")
        values, is_inverted = series.asarray().reshape(page.shape), page.photometric == _WHITE_IS_ZERO
        if page.axes.startswith("S"):
            # Three or four frames are often saved as if they were colours.
            shown = [plane != 0 for plane in values[:3] if plane.any()]
            if any((plane != shown[0]).any() for plane in shown[1:]):
                raise stack_error(path.name, len(values))
            values = np.moveaxis(values, 0, -1)
        if page.photometric == _PALETTE and page.colormap is not None and values.ndim == 2:
            values, is_inverted = with_palette(values, page.colormap.T)
        return Pixels(path.name, f"{page.bitspersample}-bit TIFF", values, pixel_size(tiff), is_inverted)


def _file(path: Path) -> Pixels:
    head = _head(path)
    if not head.startswith((_PNG, *_TIFF)):
        kind = next((kind for mark, kind in _OTHER_FORMATS.items() if head.startswith(mark)), "no such image")
        raise InputError(
            f"A PNG or a TIFF is needed, and {path.name} is {kind}. Save the mask as one of those."
        )
    try:
        return _png(path, head) if head.startswith(_PNG) else _tiff(path)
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
    return _file(Path(source).expanduser()) if isinstance(source, str | os.PathLike) else _array(source, name)
