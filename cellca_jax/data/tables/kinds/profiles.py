"""Radial density profiles."""

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats, Mask
from cellca_jax.data.measurements import Profiles
from cellca_jax.data.tables.columns import choosing, quantities, series, times
from cellca_jax.data.tables.columns.groups import find_groups, joined
from cellca_jax.data.tables.columns.pooling import Division, settle
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.columns.usable import usable_rows
from cellca_jax.data.tables.files.sources import Source
from cellca_jax.data.tables.kinds.grouping import grouping_of
from cellca_jax.data.tables.kinds.reading import as_read, described, in_time, open_table
from cellca_jax.data.tables.layouts.reshaping import split_image_names, stack_timed_columns
from cellca_jax.data.tables.spelling.labels import are_conditions
from cellca_jax.data.tables.spelling.numbers import is_number
from cellca_jax.errors import InputError


def _density_column(table: Table) -> int:
    found = series.value_columns(table, "density", one_per_time=False)
    if len(found) > 1:
        raise InputError(
            f"{table.name} has the densities {table.listing(found)}. "
            "Put them below each other, with a column that names the tissue."
        )
    return found[0] if found else choosing.require(table, "density")


def has_densities(table: Table) -> bool:
    """In a column of that name, or in a column per time."""
    is_by_time = sum(header.time is not None or is_number(header.name) for header in table.headers) > 1
    return bool(table.candidates("density")) or "density_column" in table.options.given or is_by_time


def density_rows(table: Table, place: int, role: str) -> tuple[list[Floats], Mask, Floats]:
    """The usable rows' times, places and densities. With them come which rows those are, and all times."""
    split_image_names(table)
    if not choosing.fitting(table, "time") and "time_column" not in table.options.given:
        stack_timed_columns(table, "density")
    if (found := times.find_times(table)) is None:
        raise choosing.lacking(table, "time")
    columns = {found.column: found.days}
    for index, its_role in ((place, role), (_density_column(table), "density")):
        columns[index], errors = quantities.read(table, index, its_role)
        table.notes += ["the errors after ± are not used"] * (errors is not None)
    if len(columns) < 3:
        raise InputError(
            f"One column of {table.name} is named for two quantities. Check the --...-column flags."
        )
    keep = usable_rows(table, columns, time=found.column)
    keep[keep] = in_time(table, found.days[keep])
    rows = [values[keep] for values in columns.values()]
    if (role == "radius" and (rows[1] < 0).any()) or (rows[2] < 0).any():
        raise InputError(
            f"{table.name} has a negative {'radius or ' * (role == 'radius')}density. Check the columns."
        )
    return rows, keep, found.days


def profiles_of(table: Table) -> Profiles:
    column = choosing.require(table, "radius")
    (time, radius, density), keep, days = density_rows(table, column, "radius")
    labels: dict[str, pd.Series[str]] = {}
    names = pd.Series("1", range(time.size), object)
    if (tissue := choosing.find(table, "tissue")) is not None:
        names = table.labels(tissue)[keep].reset_index(drop=True)
        table.used.add(tissue)
        labels[table.column_name(tissue)] = names
        table.notes.append(f"tissue: column {table.column_name(tissue)!r}")
        known = names.unique().tolist()
        if are_conditions(known):
            settle(table, [Division(table.column_name(tissue), known, False)])
    if groups := find_groups(table, keep, days):
        labels |= {group.name: group.labels for group in groups}
        settle(table, map(Division.of, groups), takes_replicates=True)
        if pd.DataFrame({"name": names, "time": time, "radius": radius}).duplicated().any():
            names = joined(groups) if tissue is None else joined(groups).str.cat(names, sep="/")
    if pd.DataFrame({"name": names, "time": time, "radius": radius}).duplicated().any():
        raise InputError(
            f"{table.name} has several densities for one time and radius. "
            "Tell the tissues apart with --tissue-column."
        )
    tissues = np.array(names, str)
    order = np.lexsort((radius, time, tissues))
    replicates = [group.name for group in groups if group.is_replicate]
    grouping = grouping_of(names, pd.DataFrame(labels, names.index), replicates)
    columns = tissues[order], time[order], radius[order], density[order]
    return Profiles(*columns, grouping=grouping, **described([table]))


def read_profiles(source: Source | Profiles, **options: object) -> Profiles:
    """Radial density: columns for time, radius, density and, if there are several, the tissue."""
    if isinstance(source, Profiles):
        return as_read(source, options)
    return profiles_of(open_table(source, options))
