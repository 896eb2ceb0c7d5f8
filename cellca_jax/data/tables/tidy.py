"""Measurements as plain tables, with the units in the names. Each reads back the same."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats
from cellca_jax.data.measurements import Cells, Curve, Digitised, Histogram, Profiles
from cellca_jax.data.quantities import OPEN_SHARE, QUANTITIES
from cellca_jax.data.tables.kinds.histograms import edges_around, lies_on_a_grid
from cellca_jax.data.tables.kinds.sizes import Part

_COLUMNS = {"colony_area": "area_um2", "cell_count": "count", OPEN_SHARE: OPEN_SHARE}


def _frame(columns: Mapping[str, object]) -> pd.DataFrame:
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None})


def of_curves(curves: Mapping[str, Curve]) -> pd.DataFrame:
    """Several must have the same times and series."""
    first = next(iter(curves.values()))
    values = {_COLUMNS.get(name) or QUANTITIES[name].column: curve.value for name, curve in curves.items()}
    return _frame({"time_d": first.time, **values, "sd": first.sd, "n": first.n, "series": first.series})


def of_profiles(profiles: Profiles) -> pd.DataFrame:
    columns = {"time_d": profiles.time, "density_per_mm2": profiles.density, "radius_um": profiles.radius}
    return _frame(columns | {"series": profiles.tissue if (profiles.tissue != "1").any() else None})


def _centres(bins: Histogram) -> Floats | None:
    """Those from which the reader finds these very edges, if there are any."""
    for centres in ((bins.low + bins.high) / 2, np.sqrt(bins.low.clip(min=0) * bins.high)):
        if (
            (centres > 0).all()
            and lies_on_a_grid(centres)
            and np.allclose(edges_around(centres), bins[:2], rtol=1e-9)
        ):
            return np.array([float(f"{centre:.13g}") for centre in centres])
    return None


def of_sizes(parts: Sequence[Part]) -> pd.DataFrame:
    has_centres = all(
        _centres(part.sample) is not None for part in parts if isinstance(part.sample, Histogram)
    )
    frames = []
    for when, sample, series in parts:
        columns: dict[str, object] = {"time_d": None if isinstance(when, str) else when}
        if isinstance(sample, Cells | Digitised):
            columns |= {"area_um2": sample.area, "height": getattr(sample, "height", None)}
        elif has_centres:
            columns |= {"area_um2": _centres(sample), "count": sample.amount}
        else:
            columns |= {"bin_start_um2": sample.low, "bin_end_um2": sample.high, "count": sample.amount}
        is_named = isinstance(when, str) and len({part.when for part in parts}) > 1
        label = "/".join(filter(None, [str(when) * is_named, series]))
        frames.append(_frame(columns | {"series": label or None}))
    return pd.concat(frames, ignore_index=True)
