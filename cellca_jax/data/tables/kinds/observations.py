"""Any of a model's observables over time, beside the values that differ from tissue to tissue."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.data.measurements import Observations
from cellca_jax.data.quantities import OF_A_WOUND, Quantity
from cellca_jax.data.tables.columns import choosing, quantities, times
from cellca_jax.data.tables.columns.groups import groups_of_profiles
from cellca_jax.data.tables.columns.naming import ALL, NONE, Known, claimed_columns
from cellca_jax.data.tables.columns.settings import Setting, setting_of_column, setting_of_labels
from cellca_jax.data.tables.columns.spread import spread_of
from cellca_jax.data.tables.columns.table import Table, listed
from cellca_jax.data.tables.columns.usable import usable_rows
from cellca_jax.data.tables.kinds import doubts, plates
from cellca_jax.data.tables.kinds.curves import role_of
from cellca_jax.data.tables.kinds.grouping import grouping_of
from cellca_jax.data.tables.kinds.reading import Sources, described, in_time, open_tables
from cellca_jax.data.tables.kinds.wounds import wound_rows
from cellca_jax.data.tables.layouts.gathering import gather
from cellca_jax.data.tables.layouts.stacking import LABEL
from cellca_jax.data.tables.spelling.headers import header_of
from cellca_jax.data.tables.spelling.roles import ROLES, VALUE
from cellca_jax.data.units import conversion_factor
from cellca_jax.errors import InputError, unknown_name

_SET = "value of "  # Before a setting's name, it heads a column of a frame.
_WITH_ROLES = (*OF_A_WOUND, "cell_count", "colony_area", "density")  # Other words can name them, too.


class _TableCurves(NamedTuple):
    """`frame` has a row per measurement, with its tissue's labels and settings."""

    frame: pd.DataFrame
    replicates: list[str]  # The labels that only count.
    settings: list[Setting]
    meanings: list[str]


def _factor(table: Table, index: int, name: str, quantity: Quantity) -> float:
    """From the unit in a column's header to the observable's."""
    unit = table.headers[index].unit
    if not unit or unit == quantity.unit or (not quantity.unit and unit != "%"):
        return 1.0
    if factor := 0.01 if (unit, quantity.unit) == ("%", "") else conversion_factor(unit, quantity.unit):
        return factor
    raise InputError(
        f"Column {table.column_name(index)!r} of {table.name} is in {unit}, and {name} in {quantity.unit}. "
        "Convert the column, or mend its header."
    )


def _measured(
    table: Table, index: int, name: str, quantity: Quantity, targets: list[int], found: times.Times
) -> pd.DataFrame:
    """A column that bears the observable's very name is in its unit, unless a flag says otherwise."""
    header, is_scaled = table.headers[index], bool({"pixel_size", "value_unit"} & table.options.given.keys())
    role = (
        role_of(name)
        if name in _WITH_ROLES and quantity.unit in ("cells", ROLES[role_of(name)].unit)
        else VALUE
    )
    if header.name in (name, quantity.column) and (header.unit or not is_scaled or role == VALUE):
        role = VALUE
        table.headers[index] = header._replace(unit="%" * (quantity.unit == "%"), scale=1, left_over=())
    read, used = quantities.read(table, index, role, noun=name), set(table.used)
    keep = usable_rows(table, {index: read.value, found.column: found.days}, (), found.column)
    table.used -= {*table.all_named("n")}  # One n may serve several columns.
    sd, n = spread_of(table, index, targets, read, role, keep, table.headers[index])
    if sd is not None and n is None and (counts := [*set(table.all_named("n")) - table.ruled_out.keys()]):
        n = quantities.read(table, counts[0], "count", noun="n").value
    table.used |= used
    factor = _factor(table, index, name, quantity) if role == VALUE else 1.0
    errors = {"sd": np.nan if sd is None else sd * factor, "n": np.nan if n is None else n}
    return pd.DataFrame({"observable": name, "time": found.days, "value": read.value * factor, **errors})[
        keep
    ]


def _by_roles(table: Table, known: Known) -> dict[str, list[int]]:
    """The columns that other words than the model's name, as Count and Open area do."""
    names = [name for name in _WITH_ROLES if name in known.observables]
    found = {name: choosing.fitting(table, role_of(name)) for name in names}
    wounds = {index for name in OF_A_WOUND for index in found.get(name, ())}
    return {
        name: columns
        for name, columns in found.items()
        if (columns or table.title_for(role_of(name)))
        and (name != "colony_area" or not (wounds or "wound_area" in names))
    }


def _in_rows(
    table: Table, known: Known, targets: Mapping[str, int], settings: Mapping[str, int], found: times.Times
) -> _TableCurves:
    parts = [
        _measured(table, index, name, known.observables[name], list(targets.values()), found)
        for name, index in targets.items()
    ]
    frame = pd.concat(parts)
    keep = np.isin(np.arange(len(table)), frame.index)
    rows = np.flatnonzero(keep)
    fixed = [
        setting_of_column(table, index, name, known.settings[name], keep) for name, index in settings.items()
    ]
    values = pd.DataFrame({_SET + one.name: one.values for one in fixed}, rows)
    alike = values.groupby(list(values)).ngroup().to_numpy() if fixed else np.zeros(rows.size)
    groups = groups_of_profiles(table, keep, np.nan_to_num(found.days), alike)
    groups = [group for group in groups if group.column not in settings.values()]
    labels = pd.DataFrame({LABEL + group.name: group.labels.to_numpy() for group in groups}, rows)
    meanings = [
        f"{name} is measured in the column {table.column_name(index)!r}" for name, index in targets.items()
    ]
    replicates = [group.name for group in groups if group.is_replicate]
    return _TableCurves(frame.join(values).join(labels), replicates, fixed, meanings)


def _columns_of_layout(table: Table, known: Known, asked: Mapping[str, str]) -> dict[str, str]:
    """By setting, the column of a plate's layout that gives it."""
    found: dict[str, str] = {}
    for column in table.plate.labels if table.plate else ():
        for name in known.settings:
            if name in asked:
                is_meant = asked[name].casefold() == column.casefold()
            else:
                is_meant = name == column or header_of(name).words == header_of(column).words != ()
            found |= {name: column} if is_meant else {}
    return found


def _settings_of_layout(
    table: Table, points: pd.DataFrame, known: Known, asked: Mapping[str, str]
) -> list[Setting]:
    """Each takes the place of its label among the points."""
    fixed = []
    for name, column in _columns_of_layout(table, known, asked).items():
        if _SET + name in points:
            raise InputError(f"Both {table.name} and the layout set {name}. Delete one of the two columns.")
        labels, unit = points.pop(LABEL + column), known.settings[name]
        fixed.append(
            setting_of_labels(labels, name, unit, f"{column!r} of the layout", header_of(column).unit)
        )
        points[_SET + name] = fixed[-1].values
    return fixed


def _side_by_side(table: Table, known: Known, name: str, asked: Mapping[str, str]) -> _TableCurves:
    """One observable, with a column for each well or each time."""
    table.keeps_groups_apart = table.keeps_zeros = True
    quantity, role = known.observables[name], role_of(name) if name in _WITH_ROLES else VALUE
    rows = wound_rows([table], name)[1][0] if name in OF_A_WOUND else gather(table, role, True)
    frame = rows.frame.reindex(columns=dict.fromkeys(["time", "value", "sd", "n", *rows.frame]))
    if role == VALUE and (factors := {_factor(table, index, name, quantity) for index in rows.columns} - {1}):
        raise InputError(
            f"The columns of {table.name} are not in {quantity.unit or 'shares of 1'}, as {name} is. "
            f"Multiply them by {factors.pop():g}, and mend their headers."
        )
    labels = {column.removeprefix(LABEL): column for column in frame if column.startswith(LABEL)}
    fixed, of_layout = [], _columns_of_layout(table, known, asked)
    for setting, unit in known.settings.items():
        if (column := asked.get(setting, setting)) in labels:
            fixed.append(
                setting_of_labels(frame.pop(labels[column]), setting, unit, f"{column!r} of {table.name}")
            )
        elif asked.get(setting, NONE) != NONE and setting not in of_layout:
            raise unknown_name(f"label of the curves in {table.name}", column, labels)
    frame = frame.assign(observable=name, **{_SET + one.name: one.values for one in fixed})
    if "series" in frame and LABEL + "series" not in frame and "series" in labels:
        # Two columns of one dose are two wells.
        wells = frame.groupby([_SET + one.name for one in fixed]).series.transform(
            lambda some: some.factorize()[0]
        )
        frame[LABEL + "replicate"] = (wells + 1).astype(str) if wells.any() else ""
    replicates = ["replicate", *(one.name for one in rows.divisions if one.is_replicate)]
    return _TableCurves(
        frame, replicates, fixed, [f"{name} is measured in {'each file' if table.well else table.name}"]
    )


def _reading(
    table: Table, known: Known, targets: Mapping[str, str], settings: Mapping[str, str]
) -> _TableCurves:
    for name in (name for name, column in targets.items() if column == ALL):
        return _side_by_side(table, known, name, settings)
    named, fixed = claimed_columns(table, known, targets, settings)
    by_roles = {} if named else _by_roles(table, known)
    by_roles = {name: columns for name, columns in by_roles.items() if targets.get(name) != NONE}
    is_long = all(len(columns) == 1 for columns in by_roles.values())
    if (named or by_roles) and is_long and (found := times.find_times(table)) is not None:
        return _in_rows(table, known, named or {name: one for name, (one,) in by_roles.items()}, fixed, found)
    if named and not any(header.time is not None for header in table.headers):
        raise choosing.lacking(table, "time")
    if len(names := [*named, *by_roles]) == 1:
        table.ruled_out.clear()
        return _side_by_side(table, known, names[0], settings)
    raise InputError(
        f"It is not clear what {table.name} measures. It has {table.listing()}, and the model has "
        f"{listed(known.observables)}. Give --target NAME=COLUMN, or --target 'NAME=*' if each column is a "
        "well."
    )


def _joined(tables: Sequence[Table], frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Files that measure the same thing on tissues of the same labels are of other tissues."""
    points = (
        pd.concat(frames, keys=range(len(frames))).reset_index(level=0, names="source").reset_index(drop=True)
    )
    keys = [name for name in points if name.startswith((LABEL, _SET))]
    if (points.groupby(["observable", *keys], dropna=False).source.nunique() > 1).any():
        names = [Path(table.name).stem for table in tables]
        names = names if len(set(names)) == len(names) else [str(number + 1) for number in range(len(names))]
        points[LABEL + "file"] = np.array(names)[points.source]
    return points


def _check_flags(
    tables: Sequence[Table],
    given: Mapping[str, str],
    names: Collection[str],
    kind: str,
    elsewhere: Collection[str] = (),
) -> None:
    for name, column in given.items():
        if name not in names:
            raise unknown_name(kind, name, names)
        is_there = name in elsewhere or any(table.all_named(column) for table in tables)
        if column not in (ALL, NONE, "series") and not is_there:
            raise tables[0].unknown_column(column)


def read_observations(
    sources: Sources, known: Known, targets: Mapping[str, str], settings: Mapping[str, str], **options: object
) -> Observations:
    """`targets` and `settings` give, by the model's name, a column that is called otherwise."""
    tables = open_tables(sources, options)
    _check_flags(tables, targets, known.observables, "observable")
    _check_flags(tables, settings, known.settings, "setting", _columns_of_layout(tables[0], known, settings))
    readings = [_reading(table, known, targets, settings) for table in tables]
    points = _joined(tables, plates.with_layout(tables, [one.frame for one in readings]))
    fixed = [setting for one in readings for setting in one.settings]
    fixed += _settings_of_layout(tables[0], points, known, settings)
    of_layout = plates.divisions_of_layout(tables[0], points)
    for name, column in settings.items():
        if column != NONE and name not in (one.name for one in fixed):
            raise tables[0].unknown_column(column)
    for one in fixed:
        if units := {other.unit for other in fixed if other.name == one.name} - {one.unit}:
            raise InputError(
                f"The tables give {one.name} in {one.unit or 'no unit'} and in {units.pop() or 'no unit'}. "
                "Give it in one."
            )
    names = list(dict.fromkeys(one.name for one in fixed))
    labels = pd.DataFrame(
        {name: points[_SET + name].map("{:.12g}".format, "ignore") for name in names}, points.index
    )
    others = {name.removeprefix(LABEL): points[name] for name in points if name.startswith(LABEL)}
    labels = labels.assign(**others).fillna("").astype(str)
    # A bare number keeps its name, or a dose would pass for a replicate.
    parts = [(f"{name}=" + labels[name]).where(labels[name] != "", "") for name in names]
    parts += [labels[name] for name in others]
    if of_layout:  # A well's name says enough.
        parts = [labels[name] for name in others if name not in [one.name for one in of_layout[1:]]]
    tissue = ["/".join(filter(None, row)) or "1" for row in zip(*parts, strict=True)] or "1"
    order = [*(_SET + name for name in names), "tissue", "observable", "time", "value"]
    points = points.assign(tissue=tissue)
    replicates = [name for one in readings for name in one.replicates]
    replicates += [one.name for one in of_layout if one.is_replicate]
    for _, wounds in points[points.observable.isin(OF_A_WOUND)].groupby("observable"):
        doubts.warn_of_reopening(tables[0], wounds, "tissue")
    grouping = grouping_of(points.tissue, labels, [*replicates, *names])
    copies = doubts.copies(tables[0], points, "tissue")
    points = points[in_time(tables[0], points.time.to_numpy(float))]
    points = points.sort_values(order, kind="stable", ignore_index=True)
    values = points.groupby("tissue", sort=False)[[_SET + name for name in names]].first()
    meanings = [
        *(text for one in readings[: 1 if tables[0].well else None] for text in one.meanings),
        *(one.meaning for one in fixed),
    ]
    meanings += [note for table in tables for note in table.account() if note.startswith("columns not used")]
    return Observations(
        points[["tissue", "observable", "time", "value", "sd", "n"]],
        {str(name): row.set_axis(names).dropna().to_dict() for name, row in values.iterrows()},
        tuple(dict.fromkeys(meanings)),
        grouping=grouping,
        copies=copies,
        **described(tables),
    )
