"""Curves, radial profiles, daughter sizes, division times, and the points of a sweep."""

from typing import Any

import numpy as np

from cellca_jax.analysis.snapshot import OBSERVABLES
from cellca_jax.calibration.data import Curve, DivisionTimes, Profiles, Shares
from cellca_jax.ensemble.planning.design import owner_of
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.scenarios import Scenario
from cellca_jax.tables import numbers
from cellca_jax.tables.headers import ROLES
from cellca_jax.tables.sizes import xy_series
from cellca_jax.tables.table import Table


def _described(table: Table) -> dict[str, Any]:
    return {"label": "Measured" if table.name == "the DataFrame" else table.name, "notes": tuple(table.notes)}


def _columns(
    table: Table, wanted: list[tuple[int, str, str]], positive: list[int], strict: bool = True
) -> list[Any]:
    """The usable rows of each (column, role, unit)."""
    table.load([index for index, _, _ in wanted])
    columns = {index: table.quantity(index, role, unit, strict) for index, role, unit in wanted}
    keep = table.usable_rows(columns, positive)
    return [columns[index].to_numpy()[keep] for index, _, _ in wanted] + [keep]


def curve_of(table: Table, name: str, strict: bool = True) -> Curve:
    if name not in OBSERVABLES or name == "speed_sd":
        raise unknown_name("observable", name, [known for known in OBSERVABLES if known != "speed_sd"])
    role = {"colony_area": "area"}.get(name, name)
    option, unit = role if role in ("area", "density") else "value", OBSERVABLES[name].unit
    series = xy_series(table)
    if len(series) > 1:
        raise InputError(
            f"{table.name} has the series {', '.join(repr(title) for title, _ in series)}. Export only one."
        )
    time, value = (
        (0, 1) if series else (table.require("time", unit="d"), table.require(role, f"{option}_column", unit))
    )
    times, values, _ = _columns(table, [(time, "time", "d"), (value, option, unit)], [value], strict)
    order = np.lexsort((values, times))
    return Curve(times[order], values[order], **_described(table))


def read_curve(source: Any, name: str = "colony_area", **options: Any) -> Curve:
    """An observable over time, from a file or a DataFrame. Options are those of `inspect`."""
    return source if isinstance(source, Curve) else curve_of(Table.open(source, options), name)


def profiles_of(table: Table, strict: bool = True) -> Profiles:
    roles = (("time", "d"), ("radius", "µm"), ("density", "cells/mm²"))
    wanted = [(table.require(role, unit=unit), role, unit) for role, unit in roles]
    tissue = table.find("tissue")
    time, radius, density, keep = _columns(table, wanted, [], strict)
    if (radius < 0).any() or (density < 0).any():
        raise InputError(f"{table.name} has a negative radius or density. Check the columns.")
    names = (
        np.full(time.size, "1")
        if tissue is None
        else np.array([text.strip() for text in table.texts(tissue)[keep]])
    )
    if tissue is not None:
        table.notes.append(f"tissue: column {table.headers[tissue].name!r}")
    order = np.lexsort((radius, time, names))
    if len(set(zip(names, time, radius, strict=True))) < time.size:
        raise InputError(
            f"{table.name} has several densities for one time and radius. "
            "Tell the tissues apart with --tissue-column."
        )
    return Profiles(names[order], time[order], radius[order], density[order], **_described(table))


def read_profiles(source: Any, **options: Any) -> Profiles:
    """Radial density: columns for time, radius, density and, if there are several, the tissue."""
    return source if isinstance(source, Profiles) else profiles_of(Table.open(source, options))


def shares_of(table: Table) -> Shares:
    given = table.options.get("daughter_columns")
    share, mother = table.find("share"), table.find("mother")
    if given is not None:
        pair = [table.named(name) for name in (given.split(",") if isinstance(given, str) else given)]
    else:
        pair = [
            index for index in table.candidates("daughter") if not ROLES["share"].fit(table.headers[index])
        ]
    if len(set(pair)) == 2:
        if table.headers[pair[0]].unit != table.headers[pair[1]].unit:
            raise InputError(
                f"The columns {table.listing(pair)} are in different units. Give both in the same one."
            )
        first, second, _ = _columns(table, [(index, "daughter", "") for index in pair], [])
        if (first < 0).any() or (second < 0).any():
            raise InputError(f"A daughter's area in {table.name} is negative. Check the columns.")
        # One area of zero is a share far outside any cut-off, which the fit reports. Two are no division.
        divided = first + second > 0
        values = first[divided] / (first + second)[divided]
        if not divided.all():
            table.notes.append(f"also left out: {(~divided).sum()} with both areas zero")
    elif given is None and share is not None:
        values = _columns(table, [(share, "share", "")], [share])[0]
    elif given is None and len(pair) == 1 and mother is not None:
        part, whole, _ = _columns(
            table, [(pair[0], "daughter", ""), (mother, "mother", "")], [pair[0], mother]
        )
        values = part / whole
    else:
        raise InputError(
            f"{table.name} has no clear pair of daughter areas; it has {table.listing()}. "
            "Name two with --daughter-columns A,B."
        )
    if (values > 1).any():
        raise InputError(
            f"A daughter's share in {table.name} is {values.max():g}. "
            "Give shares between 0 and 1, or both daughters' areas."
        )
    return Shares(values, **_described(table))


def read_shares(source: Any, **options: Any) -> Shares:
    """Daughters' shares: from two daughter areas, from a share, or from a mother and a daughter."""
    return source if isinstance(source, Shares) else shares_of(Table.open(source, options))


def read_division_times(source: Any, **options: Any) -> DivisionTimes:
    """Measured division times against cell area."""
    if isinstance(source, DivisionTimes):
        return source
    table = Table.open(source, options)
    area, time = (
        (0, 1)
        if xy_series(table)
        else (table.require("area", unit="µm²"), table.require("division_time", "time_column", "d"))
    )
    areas, times, _ = _columns(table, [(area, "area", "µm²"), (time, "time", "d")], [area, time])
    return DivisionTimes(areas, times, **_described(table))


def read_points(source: Any, scenario: type[Scenario]) -> dict[str, list[Any]]:
    """A sweep's points: a column per name, whose header may give a unit in brackets."""
    table = Table.open(source, {})
    table.load(range(len(table.headers)))
    columns: dict[str, list[Any]] = {}
    for index, header in enumerate(table.headers):
        name, _, unit = header.name.replace("[", "(").rstrip(")] ").partition("(")
        name, unit = (
            name.strip().lower().replace(" ", "_"),
            unit or (header.unit if header.name.lower().endswith(header.words[-1:]) else ""),
        )
        is_remark = name not in (*Parameters.model_fields, *scenario.model_fields) and not any(
            text.strip()[:1].isdigit() for text in table.texts(index)
        )
        if name in ("", "point") or is_remark:
            continue
        owner_of(name, scenario)
        if name in columns:
            raise InputError(f"{table.name} has two columns for {name}. Keep one.")
        cells = zip(table.numbers(index).tolist(), map(numbers.clean, table.texts(index)), strict=True)
        columns[name] = [text if np.isnan(value) else f"{value!r} {unit}".strip() for value, text in cells]
    if not columns:
        raise InputError(f"{table.name} names nothing to vary. Head each column with a parameter's name.")
    rows = [row for row in zip(*columns.values(), strict=True) if any(row)]
    return {name: [row[index] for row in rows] for index, name in enumerate(columns)}
