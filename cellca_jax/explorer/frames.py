"""One moment of a tissue as a picture, whether it is drawn on the page or saved."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from bokeh.palettes import Viridis256
from numpy.typing import NDArray

import cellca_jax as ca
from cellca_jax.explorer.charts import COLOURS

_VARIABLES = {"density": "density", "size": "size", "type": "share", "speed": "speed"}
_OBSTACLE, _MOST_PIXELS_A_SIDE, _MOST_VALUES_FOR_SCALE = "#B0B0B0", 700, 200_000


class MapImage(NamedTuple):
    time: float
    pixels: NDArray[np.uint8]  # RGBA, the lowest row first.
    extent: tuple[float, float, float, float]  # Left, right, bottom and top, in mm.
    scale_label: str
    scale: tuple[float, float]
    types: dict[str, str]  # With their colours. They take the place of a scale.


def _rgb(*colours: str) -> NDArray[np.uint8]:
    return np.array([list(bytes.fromhex(colour[1:])) for colour in colours], np.uint8)


_PALETTE = _rgb(*Viridis256)


def colours_of(model: "ca.Model") -> list[str]:
    """A variable or a field is called by its kind and its name."""
    own = [*(f"variable {name}" for name in model.variables), *(f"field {name}" for name in model.fields)]
    return [*(name for name in _VARIABLES if name != "type" or len(model.types) > 1), *own]


def layer(maps: xr.Dataset, colour: str) -> xr.DataArray | None:
    kind, _, name = colour.partition(" ")
    if not name:
        return maps.get(_VARIABLES[colour])
    if name not in maps.get(f"{kind}_name", xr.DataArray([])).values.tolist():
        return None
    values = maps["field" if kind == "field" else "mean"].sel({f"{kind}_name": name}, drop=True)
    return values.assign_attrs(long_name=name if kind == "field" else f"Mean {name}")


def can_colour(maps: xr.Dataset, colour: str) -> bool:
    """Throughout. A saved run may have listed its cells only at the end."""
    return layer(maps, colour) is not None and (
        colour not in ("size", "speed") or bool(maps["size"][0].count())
    )


def scale_of(values: xr.DataArray) -> tuple[float, float]:
    """One for all times, so that colours can be compared. A few extreme squares do not set it."""
    some = values.values.ravel()[:: 1 + values.size // _MOST_VALUES_FOR_SCALE]
    low, high = np.quantile(np.r_[0, some[np.isfinite(some)]], [0.005, 0.995]).tolist()
    return min(low, 0.0), high if high > min(low, 0) else 1.0


def frame(maps: xr.Dataset, colour: str, index: int, scale: tuple[float, float]) -> MapImage:
    half = maps.attrs["square_side"] / 2
    left, right, bottom, top = (
        (float(maps[name][end]) + margin) / 1000 for name in "xy" for end, margin in ((0, -half), (-1, half))
    )
    every = slice(None, None, math.ceil(max(maps.x.size, maps.y.size) / _MOST_PIXELS_A_SIDE))
    now = maps.isel(time=index, x=every, y=every)
    values, types = layer(now, colour), {}
    assert values is not None
    if colour == "type":
        types = dict(zip(map(str, maps.type.values), COLOURS, strict=False))
        rgb = np.tensordot(np.nan_to_num(values.values), _rgb(*types.values()), (0, 0)).round()
    else:
        place = (np.nan_to_num(values.values) - scale[0]) / (scale[1] - scale[0])
        rgb = _PALETTE[(place.clip(0, 1) * 255).astype(int)]
    is_blocked, has_cells = ~now.is_open.values, now.density.notnull().values | colour.startswith("field ")
    # Before the first lag has passed, cells have no speed.
    is_grey = is_blocked | (has_cells & (colour != "type" and values.isnull().values))
    pixels = np.dstack([np.where(is_grey[..., None], _rgb(_OBSTACLE), rgb), 255 * (has_cells | is_blocked)])
    unit = values.attrs.get("units")
    label = "" if types else values.attrs["long_name"] + f" ({unit})" * bool(unit)
    upright = pixels[::-1] if maps.attrs["y_points_down"] else pixels
    return MapImage(
        float(now.time),
        np.ascontiguousarray(upright, np.uint8),
        (left, right, bottom, top),
        label,
        scale,
        types,
    )
