"""An image as one number per pixel, whatever its colours."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.data.images.calibration import UNCALIBRATED
from cellca_jax.data.inputs import MOST_PIXELS
from cellca_jax.errors import InputError, LimitError

Values = NDArray[np.number | np.bool_]
_LONGEST_SIDE = 200_000


class Pixels(NamedTuple):
    name: str
    format: str
    values: Values  # With a last axis of channels, if there are several.
    pixel_size: float | str = UNCALIBRATED  # In µm, or why there is none.
    shows_zero_white: bool = False
    orientation: int = 1  # As TIFF and Exif number it.

    def upright(self) -> "Pixels":
        values = self.values.swapaxes(0, 1) if self.orientation > 4 else self.values
        rows, columns = (-1 if self.orientation in some else 1 for some in ((3, 4, 7, 8), (2, 3, 6, 7)))
        return self._replace(values=np.ascontiguousarray(values[::rows, ::columns]))


def check_size(name: str, columns: int, rows: int) -> None:
    if columns * rows > MOST_PIXELS or max(columns, rows) > _LONGEST_SIDE:
        raise LimitError(
            f"{name} has {columns:,} × {rows:,} pixels, over the limit of {MOST_PIXELS / 1e6:g} million, or "
            f"{_LONGEST_SIDE:,} a side. Crop it, or scale it down without interpolation and raise "
            "pixel_size to match."
        )


def stack_error(name: str, count: int, parts: str = "images") -> InputError:
    return InputError(
        f"{name} is a stack of {count:,} {parts}. Save one slice of one channel on its own: "
        "in ImageJ, Image > Duplicate without 'Duplicate stack'."
    )


def with_palette(indices: Values, palette: NDArray[np.integer]) -> tuple[Values, bool]:
    """The values, and whether 0 is shown white.

    A look-up table only shows the values. But an encoder that packs two colours puts them in any order.
    """
    is_zero_white = bool(palette[0].min() == palette.max() > 0)
    used = [int(indices.min()), int(indices.max())]
    is_ramp = len(np.unique(palette, axis=0)) > 16
    if used == [0, 1] and not is_ramp and len(palette) > 1 and palette[0].any() and not palette[1].any():
        return indices == 0, False
    return indices, is_zero_white


def one_channel(values: Values) -> Values:
    """Black and transparent pixels are 0, and each other colour gets a number of its own."""
    if values.dtype.kind == "f":  # ImageJ's thresholds leave NaN in the background.
        values = np.nan_to_num(values)
    if values.ndim == 2:
        return values
    channels = list(np.moveaxis(values, -1, 0))
    alpha = channels.pop() if len(channels) % 2 == 0 else None
    merged = channels[0]
    if any((channel != merged).any() for channel in channels[1:]):
        base = np.int32(256) if values.itemsize == 1 else np.int64(2**16)
        scale = base - 1 if values.dtype.kind == "f" else 1
        red, green, blue = (channel * scale for channel in channels)
        merged = ((red * base + green) * base + blue).astype(base.dtype)
    if alpha is None or alpha.min() > 0 or not alpha.any():
        return merged
    # Black ink on a transparent sheet is a mask, too.
    return visible if (visible := merged * (alpha > 0)).any() else alpha
