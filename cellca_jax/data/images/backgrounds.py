"""What of an image is no cell, beside its zeros: another background, outlines, or labels that ran out."""

import numpy as np

from cellca_jax.arrays import Mask
from cellca_jax.data.images.pixels import Values
from cellca_jax.data.images.regions import Regions

_THINNESS = 0.4  # Outlines are at most this share as thick as what they enclose.
_LEAST_CELLS = 3
_TOPS = (127, 255, 32_767, 65_535)


def is_clipped(regions: Regions) -> bool:
    """Labels up to the last that the file can hold, which has taken all further cells."""
    top, areas = regions.values[-1], regions.areas[regions.values != 0]
    return top in _TOPS and areas.size > 0.9 * top and bool(areas[-1] > areas[:-1].max())


def background_of(regions: Regions) -> int | None:
    """The region that lies around the others, unless that is the one of the zeros."""
    is_zero, areas = regions.values == 0, regions.areas
    largest = int(np.argmax(areas * ~is_zero))
    if areas.size < 2 or areas[largest] < 0.2 * areas[is_zero].sum() or is_clipped(regions):
        return None
    # Labels each lie in one place. What fills the gaps between them is everywhere.
    scattered = regions.are_scattered()
    is_everywhere = scattered[largest] and scattered.sum() == 1 and not scattered[is_zero].any()
    if is_everywhere and areas.size > _LEAST_CELLS and areas[is_zero].sum() < areas[largest]:
        return largest if areas[largest] > 2 * np.median(areas) else None
    pieces = regions.pieces
    first = int(np.argmax(pieces.area))
    is_around = pieces.outside()[first] and (pieces.region != pieces.region[first]).sum() >= 1 + is_zero.any()
    return int(pieces.region[first]) if is_around and not is_zero[pieces.region[first]] else None


def enclosed_by(lines: Mask, least: float = 1) -> Mask | None:
    """The pixels of the cells that these are the outlines of. None unless there are at `least` so many."""
    if lines.mean() > 0.5 or not lines.any():
        return None
    regions = Regions(lines)
    pieces = regions.pieces
    is_cell = pieces.region == 0
    is_cell &= ~pieces.outside(is_cell)
    area, stretches = pieces.area[is_cell].sum(), pieces.stretches[is_cell].sum()
    thickness = regions.areas[1] / pieces.stretches[pieces.region == 1].sum()
    is_thin = area > regions.areas[1] and thickness < _THINNESS * area / stretches
    # A strip of tissue parts the image, too.
    are_enough = is_cell.sum() >= least and (
        (is_cell & ~pieces.on_frame).any() or is_cell.sum() > _LEAST_CELLS
    )
    return regions.pixels_of(is_cell) if is_thin and are_enough else None


def without_outlines(values: Values, regions: Regions) -> Values | None:
    """The cells between lines, whether those have a value of their own or are all that there is."""
    is_zero = values == 0
    # Labelled cells may lie in a ring or a net, but it takes many of them to enclose one gap.
    labels = (~regions.are_scattered() & (regions.values != 0)).sum()
    if (inside := enclosed_by(~is_zero, labels / 2)) is not None:
        return inside
    if regions.values.size == 2 and is_zero.any():
        inside = enclosed_by(is_zero)
        return None if inside is None or inside.sum() + is_zero.sum() == values.size else inside
    # Lines take part in every other change of value, or in every third if a row has only two cells.
    stretches = regions.stretches * (regions.values != 0)
    lines = values == regions.values[np.argmax(stretches)]
    is_between = stretches.max() > 0.3 * stretches.sum() and enclosed_by(lines) is not None
    return np.where(lines, 0, values).astype(values.dtype) if is_between else None
