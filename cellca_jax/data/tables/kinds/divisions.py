"""Daughters' sizes, and division times."""

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.data.measurements import DivisionTimes, Shares
from cellca_jax.data.tables.columns import choosing, quantities
from cellca_jax.data.tables.columns.groups import find_groups
from cellca_jax.data.tables.columns.pooling import Division, settle
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.columns.usable import usable_rows
from cellca_jax.data.tables.files.sources import Source
from cellca_jax.data.tables.kinds.reading import as_read, described, open_table
from cellca_jax.data.tables.layouts.pairs import xy_series
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.labels import stem
from cellca_jax.data.tables.spelling.roles import ROLES
from cellca_jax.errors import InputError

_SIZE, _MOTHER = {"area", "size"}, {"mother", "parent"}
_MOST_MISMATCH = 1.6


def _columns(table: Table, roles: dict[int, str], positive: list[int]) -> list[Floats]:
    """The usable rows of each column."""
    columns = {}
    for index, role in roles.items():
        columns[index], errors = quantities.read(table, index, role)
        table.notes += ["the errors after ± are not used"] * (errors is not None)
    keep = usable_rows(table, columns, positive)
    settle(table, map(Division.of, find_groups(table, keep, None)))
    return [values[keep] for values in columns.values()]


def _are_identifiers(table: Table, columns: list[int]) -> bool:
    """Areas add up to the mother's. Numbers of cells are each given once, and follow each other."""
    values = np.array([table.numbers(index) for index in columns])
    rows = np.isfinite(values).all(axis=0)
    values = values[:, rows]
    if not values.size or (values != values.round()).any():
        return not values.size
    mothers = [
        index
        for index in table.holding_numbers()
        if set(table.headers[index].words) - _SIZE in ({"mother"}, {"parent"})
    ]
    if mothers:
        ratio = (
            np.median(values.mean(axis=0))
            * 2
            / max(float(np.median(np.nan_to_num(table.numbers(mothers[0])[rows]))), 1)
        )
        if not 1 / _MOST_MISMATCH < ratio < _MOST_MISMATCH:
            return True
    are_adjacent = len(columns) == 2 and bool(np.mean(np.abs(values[0] - values[1]) == 1) > 0.5)
    are_in_order = values.shape[1] > 2 and bool(
        np.ptp(values) < 2 * values.size or (np.diff(values) > 0).all()
    )
    return np.unique(values).size == values.size and (are_adjacent or are_in_order)


def _daughter_columns(table: Table) -> list[int]:
    """Those that say they are areas come first. "daughter1" alone is as often the number of a cell."""
    headers, area = table.headers, ROLES["area"]
    sizes = [
        index
        for index, header in enumerate(headers)
        if (header.has(_SIZE) or area.converts(header))
        and not header.has(area.never | _MOTHER)
        and not header.left_over
    ]
    named = [index for index in table.candidates("daughter") if not ROLES["share"].fit(headers[index])]
    if sized := [index for index in named if index in sizes]:
        return sized
    if len(sizes) == 2 and stem(headers[sizes[0]].words) == stem(headers[sizes[1]].words):
        return sizes
    named = [index for index in named if not headers[index].has(vocabulary.MEASURES - {"cell"})]
    return [] if not named or sizes or _are_identifiers(table, named) else named


def has_divisions(table: Table) -> bool:
    """Tracking tables name a cell's daughters too, beside its own area."""
    is_named = any(header.has(ROLES["daughter"].words) for header in table.headers)
    is_share = bool(table.candidates("share")) and not table.candidates("area") and len(table.headers) <= 2
    has_sizes = is_named and (bool(_daughter_columns(table)) or not choosing.fitting(table, "area"))
    return "daughter_columns" in table.options.given or has_sizes or is_share


def _check_same_unit(table: Table, pair: list[int]) -> None:
    if table.headers[pair[0]].unit != table.headers[pair[1]].unit:
        raise InputError(
            f"The columns {table.listing(pair)} are in different units. Give both in the same one."
        )


def shares_of(table: Table) -> Shares:
    given = table.options.text("daughter_columns")
    share, mother = choosing.find(table, "share"), choosing.find(table, "mother")
    pair = _daughter_columns(table) if given is None else [table.named(name) for name in given.split(",")]
    if len(set(pair)) == len(pair) == 2:
        _check_same_unit(table, pair)
        first, second = _columns(table, dict.fromkeys(pair, "daughter"), [])
        if (first < 0).any() or (second < 0).any():
            raise InputError(f"A daughter's area in {table.name} is negative. Check the columns.")
        # One area of zero is a share far outside any cut-off, which the fit reports. Two are no division.
        divided = first + second > 0
        values = first[divided] / (first + second)[divided]
        if not divided.all():
            table.notes.append(f"also left out: {(~divided).sum()} with both areas zero")
    elif given is None and share is not None:
        (values,) = _columns(table, {share: "share"}, [share])
    elif given is None and len(pair) == 1 and mother is not None:
        _check_same_unit(table, [*pair, mother])
        part, whole = _columns(table, {pair[0]: "daughter", mother: "mother"}, [*pair, mother])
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
    return Shares(values, **described([table]))


def read_shares(source: Source | Shares, **options: object) -> Shares:
    """Daughters' shares: from two daughter areas, from a share, or from a mother and a daughter."""
    if isinstance(source, Shares):
        return as_read(source, options)
    return shares_of(open_table(source, options))


def division_times_of(table: Table) -> DivisionTimes:
    if len(pairs := xy_series(table)) > 1:
        raise InputError(f"{table.name} has {len(pairs)} digitised series. Export only one.")
    area, time = (
        (0, 1) if pairs else (choosing.require(table, "area"), choosing.require(table, "division_time"))
    )
    if area == time:
        raise choosing.lacking(table, "division_time")
    areas, days = _columns(table, {area: "area", time: "division_time"}, [area, time])
    return DivisionTimes(areas, days, **described([table]))


def read_division_times(source: Source | DivisionTimes, **options: object) -> DivisionTimes:
    """Measured division times against cell area."""
    if isinstance(source, DivisionTimes):
        return as_read(source, options)
    return division_times_of(open_table(source, options))


def read_times_beside(source: Source | DivisionTimes, options: dict[str, object]) -> DivisionTimes:
    """For a fit whose options are meant for its sizes. `where` applies if this table has the column."""
    if isinstance(source, DivisionTimes):
        return source
    table = open_table(source, {name: options.get(name) for name in ("where", "pool")})
    table.options.picked_by.update(pick.column for pick in table.options.picks)
    return division_times_of(table)
