"""What should be looked at before curves are trusted: wells that are copies, and wounds that open again."""

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from cellca_jax.arrays import Floats
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.spelling.wells import in_plate_order
from cellca_jax.data.units import HOURS_PER_DAY

_FEWEST_VALUES = 4  # Different ones, for two curves not to agree by chance.
_LEAST_CLOSING, _LEAST_OPENING, _NOISES = 0.2, 0.1, 4
_MOST_NAMED = 8


def _curves(points: pd.DataFrame, by: str) -> dict[str, pd.DataFrame]:
    names = points[by] if by in points else pd.Series("", points.index)
    parts = {str(name): rows.sort_values("time") for name, rows in points.groupby(names.to_numpy())}
    return {name: parts[name] for name in sorted(parts, key=in_plate_order)}


def copies(table: Table, points: pd.DataFrame, by: str) -> dict[str, str]:
    """Of a plate's wells, those that repeat an earlier one in every value, each with that one."""
    alike: dict[bytes, list[str]] = {}
    for name, rows in _curves(points, by).items() if table.plate else ():
        if rows.value.nunique() >= _FEWEST_VALUES:
            values = rows.sort_values(["time", "value"]).value.to_numpy(float)
            alike.setdefault(values.tobytes(), []).append(name)
    table.warnings += [
        f"The wells {' and '.join(names)} are identical, so a file may have been copied. Within a group, a "
        "fit counts them once."
        for names in alike.values()
        if len(names) > 1
    ]
    return {name: first for first, *others in alike.values() for name in others}


def _time_of_turning(time: Floats, size: Floats) -> float | None:
    """When a wound that closed was smallest, if it then opened by more than its noise."""
    if size.size < _FEWEST_VALUES:
        return None
    smooth = median_filter(size, 1 + 2 * min(size.size // 8, 4), mode="nearest")
    least = np.minimum.accumulate(smooth)
    opening = np.where(least < (1 - _LEAST_CLOSING) * size[0], smooth - least, 0)
    noise = np.median(np.abs(np.diff(size, 2))) / 1.65  # The SD, if it is Gaussian and independent.
    if opening.max() <= max(_LEAST_OPENING * size[0], _NOISES * noise):
        return None
    return float(time[smooth[: opening.argmax()].argmin()])


def warn_of_reopening(table: Table, points: pd.DataFrame, by: str) -> None:
    """The automaton's wounds only close, unless cells die. Often the image analysis has lost the edge."""
    turns = {
        name: turn
        for name, rows in _curves(points, by).items()
        if (turn := _time_of_turning(rows.time.to_numpy(), rows.value.to_numpy())) is not None
    }
    if not turns:
        return
    said = [f"{f'in {name} ' * bool(name)}after {turn * HOURS_PER_DAY:.3g} h" for name, turn in turns.items()]
    first = min(turns.values())
    remedy = f"Look at the images. --until {first * HOURS_PER_DAY:.3g}h leaves that out."
    table.warnings.append(
        f"A wound opens again {', '.join(said[:_MOST_NAMED])}{', …' * (len(said) > _MOST_NAMED)}. "
        + ("--until leaves that out." if table.options.until <= first * 1.01 else remedy)
    )
