"""What an image stands for: a mask, or cells."""

import numpy as np

from cellca_jax.data.images.files import pixels_of
from cellca_jax.data.images.photographs import is_photograph
from cellca_jax.data.images.pixels import Pixels, Values, one_channel
from cellca_jax.data.images.regions import Regions
from cellca_jax.data.inputs import MOST_CELLS, Picture
from cellca_jax.errors import InputError, LimitError

_LEAST_CONFLUENT_LABELS = 8


def _segmented(pixels: Pixels) -> Values:
    values = one_channel(pixels.values)
    # Colours that are packed into one number hide how alike they are.
    brightness = pixels.values[..., :3].max(axis=-1) if pixels.values.ndim > 2 else values
    if is_photograph(values) or (values.dtype != brightness.dtype and is_photograph(brightness)):
        raise InputError(
            f"{pixels.name} looks like a photograph, not a mask: its brightness varies from pixel to pixel. "
            "Threshold it first (in ImageJ, Process > Binary > Make Binary), or segment it."
        )
    return values


def _picture(pixels: Pixels, values: Values, content: str) -> Picture:
    rows, columns = values.shape
    size = f" of {pixels.pixel_size:g} µm" if isinstance(pixels.pixel_size, float) else ""
    notes = [f"{pixels.name}: {pixels.format}, {columns:,} × {rows:,} pixels{size}", content]
    if pixels.shows_zero_white:
        notes.append("its look-up table is inverted: the pixels that are not zero are those shown dark")
    picture = Picture(values, pixels.name, notes)
    if isinstance(pixels.pixel_size, float):
        picture.pixel_size = pixels.pixel_size
    else:
        picture.doubt = pixels.pixel_size
    return picture


def read_mask(source: object, name: str) -> Picture:
    """The pixels that are not zero, of a file or an array. `name` is the setting that gave it."""
    pixels = pixels_of(source, name)
    values = _segmented(pixels)
    mask = values != 0
    is_of_classes = mask.all() and values.min() < values.max()
    if is_of_classes and np.unique(values[::4, ::4]).size < _LEAST_CONFLUENT_LABELS:
        raise InputError(
            f"{pixels.name} has several values, but no pixel is zero or black, so its background is unknown. "
            "Set the background to 0 (in ImageJ, Process > Binary > Make Binary)."
        )
    return _picture(pixels, mask, f"{mask.mean():.1%} of them are not zero")


def read_labels(source: object, name: str) -> Picture:
    """A cell for each value. Where values are too few to tell cells apart, one for each connected piece."""
    pixels = pixels_of(source, name)
    values = _segmented(pixels)
    regions = Regions(values)
    is_cell = regions.values != 0
    if not is_cell.any():
        raise InputError(f"{pixels.name} shows no cell: all its pixels are zero. Check the export.")
    scattered = regions.are_scattered() & is_cell
    ran_out = pixels.values.ndim > 2 or (values.itemsize == 1 and regions.values[-1] == 255)
    repeats = ran_out or scattered.sum() > is_cell.sum() / 2
    labels = regions.numbered(is_cell if is_cell.sum() == 1 else scattered & repeats)
    count = int(labels.max())
    if count > MOST_CELLS:
        raise LimitError(f"{pixels.name} shows {count:,} cells, over the limit of {MOST_CELLS:,}. Crop it.")
    pieces = ", as the separate pieces of values that repeat" * int(count > is_cell.sum())
    return _picture(pixels, labels, f"{count:,} cells{pieces}")
