"""What an image stands for: a mask, or cells."""

import warnings

import numpy as np

from cellca_jax.data.images import backgrounds
from cellca_jax.data.images.files import pixels_of
from cellca_jax.data.images.photographs import is_photograph
from cellca_jax.data.images.pixels import Pixels, Values, one_channel
from cellca_jax.data.images.regions import Regions
from cellca_jax.data.inputs import MOST_CELLS, Picture
from cellca_jax.errors import CellcaWarning, InputError, LimitError

_LEAST_LABELS = 8
_LEAST_COVER = 0.8  # With more zeros than that leaves, they are the background.
_MOST_LINES = 0.3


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


def _picture(pixels: Pixels, values: Values, content: str, guesses: list[str]) -> Picture:
    rows, columns = values.shape
    if pixels.orientation != 1:
        guesses = [
            *guesses,
            f"it is turned as its tag Orientation={pixels.orientation} says; not all viewers do",
        ]
    for guess in guesses:
        warnings.warn(f"In {pixels.name}, {guess}. Check it with --preview.", CellcaWarning, stacklevel=2)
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


def _on_zero(values: Values, background: np.generic, guesses: list[str]) -> Values:
    """The background and the zeros change places."""
    share = np.mean(values == background)
    guesses.append(f"the {share:.0%} that lie around the rest are taken as the background, though not zero")
    return np.where(values == background, 0, np.where(values == 0, background, values)).astype(values.dtype)


def read_mask(source: object, name: str) -> Picture:
    """The pixels that are not background, of a file or an array. `name` is the setting that gave it."""
    pixels, guesses = pixels_of(source, name), list[str]()
    values = _segmented(pixels)
    mask, ground = values != 0, "zero"
    if mask.mean() > _LEAST_COVER and (regions := Regions(values)).values.size > 1 + (not mask.all()):
        found, others = backgrounds.background_of(regions), regions.areas
        others = others if found is None else np.delete(others, found)
        # Many labels of like size show what the cells are. Of a few classes, any may be the tissue.
        are_labels = others.size >= _LEAST_LABELS and others.max() < others.sum() / 3
        if are_labels and found is not None:
            mask, ground = _on_zero(values, regions.values[found], guesses) != 0, "background"
        elif mask.all() and not are_labels and not backgrounds.is_clipped(regions):
            raise InputError(
                f"{pixels.name} has several values, but no pixel is zero or black, so its background is "
                "unknown. Set the background to 0 (in ImageJ, Process > Binary > Make Binary)."
            )
    if (
        name == "image"
        and mask.mean() < _MOST_LINES
        and backgrounds.enclosed_by(mask, _LEAST_LABELS) is not None
    ):
        guesses.append("the thin lines are the tissue; if they are outlines of cells, give it as cells")
    return _picture(pixels, mask, f"{mask.mean():.1%} of them are not {ground}", guesses)


def _check_clipping(name: str, regions: Regions, guesses: list[str]) -> None:
    top, is_last = regions.values[-1], regions.pieces.region == regions.values.size - 1
    fault = f"the labels stop at {top:g}, and all further cells seem to have that one"
    if regions.pieces.area[is_last].max() > 2 * regions.areas[:-1][regions.values[:-1] != 0].max():
        raise InputError(f"In {name}, {fault}. Save the labels with 16 or 32 bits, on a background of 0.")
    guesses.append(f"{fault}; those of them that touch count as one")


def read_labels(source: object, name: str) -> Picture:
    """A cell for each value. Where values are too few to tell cells apart, one for each connected piece."""
    pixels, guesses = pixels_of(source, name), list[str]()
    values = _segmented(pixels)
    regions = Regions(values)
    if is_clipped := backgrounds.is_clipped(regions):
        _check_clipping(pixels.name, regions, guesses)
    inside = backgrounds.without_outlines(values, regions)
    if inside is None and (found := backgrounds.background_of(regions)) is not None:
        regions = Regions(values := _on_zero(values, regions.values[found], guesses))
        inside = backgrounds.without_outlines(values, regions)
    if inside is not None:
        guesses.append("thin lines are taken as outlines, and what they enclose as the cells")
        regions = Regions(values := inside)
        if values.dtype != bool and (found := backgrounds.background_of(regions)) is not None:
            regions = Regions(values := np.where(values == regions.values[found], 0, values))
    is_cell = regions.values != 0
    if not is_cell.any():
        raise InputError(f"{pixels.name} shows no cell: all its pixels are zero. Check the export.")
    if is_cell.all() and 1 < is_cell.size < 4 and regions.pieces.area.size > is_cell.size:
        raise InputError(
            f"{pixels.name} has {is_cell.size} classes, and no zero to mark the background. Set that to 0."
        )
    scattered = regions.are_scattered() & is_cell
    ran_out = pixels.values.ndim > 2 or (values.itemsize == 1 and regions.values[-1] == 255)
    repeats = ran_out or scattered.sum() > is_cell.sum() / 2
    split = is_cell.copy() if is_cell.sum() == 1 else scattered & repeats
    split[-1] |= is_clipped
    labels = regions.numbered(split)
    count = int(labels.max())
    if count > MOST_CELLS:
        raise LimitError(f"{pixels.name} shows {count:,} cells, over the limit of {MOST_CELLS:,}. Crop it.")
    pieces = ", as the separate pieces of values that repeat" * int(count > is_cell.sum())
    return _picture(pixels, labels, f"{count:,} cell{'s' * (count != 1)}{pieces}", guesses)
