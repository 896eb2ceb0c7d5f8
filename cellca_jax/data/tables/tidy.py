"""Measurements as plain tables, with the units in the names. Each reads back the same."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats
from cellca_jax.data.measurements import Cells, Curve, Digitised, Histogram, Profiles
from cellca_jax.data.quantities import OPEN_SHARE, QUANTITIES
from cellca_jax.data.tables import selection
from cellca_jax.data.tables.kinds.histograms import edges_around, lies_on_a_grid
from cellca_jax.data.tables.kinds.sizes import Part
from cellca_jax.data.tables.spelling.wells import in_plate_order
from cellca_jax.data.tables.treatments import treatments_of

_COLUMNS = {"colony_area": "area_um2", "cell_count": "count", OPEN_SHARE: OPEN_SHARE}


def _frame(columns: Mapping[str, object]) -> pd.DataFrame:
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None})


def _labels(curve: Curve) -> dict[str, list[str]]:
    series = [] if curve.series is None else curve.series.tolist()
    return {column: [labels[name] for name in series] for column, labels in curve.grouping.labels.items()}


def of_curves(curves: Mapping[str, Curve]) -> pd.DataFrame:
    """Several must have the same times and series."""
    first = next(iter(curves.values()))
    values = {_COLUMNS.get(name) or QUANTITIES[name].column: curve.value for name, curve in curves.items()}
    names = _labels(first) if first.is_of_a_plate else {"series": first.series}
    return _frame({"time_d": first.time, **values, "sd": first.sd, "n": first.n, **names})


def by_well(curve: Curve) -> pd.DataFrame:
    """A row of figures for each curve of a plate."""
    points = pd.DataFrame({"time": curve.time, "value": curve.value}).groupby(pd.Series(curve.series))
    figures = points.agg(
        points=("time", "size"), until=("time", "max"), first=("value", "first"), last=("value", "last")
    )
    table = pd.concat([pd.DataFrame(curve.grouping.labels).loc[figures.index], figures], axis=1)
    return table.loc[sorted(table.index, key=in_plate_order)].reset_index(drop=True)


def with_conditions(curves: Mapping[str, Curve]) -> pd.DataFrame:
    """In the order of a figure: a control first, and doses rising."""
    first = next(iter(curves.values()))
    series = [""] * first.time.size if first.series is None else first.series.tolist()
    columns, names = first.grouping.conditions, sorted(set(series), key=in_plate_order)
    groups = selection.groups_of(columns, first.grouping, names) if columns else dict.fromkeys(names, "")
    order = [
        one.group
        for one in treatments_of(columns, selection.labels_of_groups(columns, first.grouping, groups))
    ]
    rows = pd.DataFrame(
        {"condition": [groups[name] for name in series], "series": series, "time": first.time}
    )
    places = np.lexsort((first.time, rows.series.map(names.index), rows.condition.map(order.index)))
    parts = [
        rows.assign(observable=name, value=curve.value, sd=np.nan if curve.sd is None else curve.sd)
        for name, curve in curves.items()
    ]
    return pd.concat([part.iloc[places] for part in parts], ignore_index=True)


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
