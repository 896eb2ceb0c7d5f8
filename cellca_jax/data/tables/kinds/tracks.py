"""Tracked cells: a row for each cell and frame, as TrackMate, btrack, trackpy and the like write them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cellca_jax.arrays import Mask
from cellca_jax.data.measurements import Tracks
from cellca_jax.data.reading_options import flag
from cellca_jax.data.tables.columns import choosing, quantities, times
from cellca_jax.data.tables.columns.groups import find_groups
from cellca_jax.data.tables.columns.pooling import Division, settle
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.columns.usable import usable_rows
from cellca_jax.data.tables.kinds.curves import file_labels
from cellca_jax.data.tables.kinds.families import by_branches, by_parents
from cellca_jax.data.tables.kinds.positions import has_places, place_columns
from cellca_jax.data.tables.kinds.reading import Sources, described, open_tables
from cellca_jax.data.tables.spelling import numbers, vocabulary
from cellca_jax.errors import InputError

# Of a header's letters. The first that any column matches counts.
_NAMES = {
    "track": (
        r"(track|trajectory|tracklet)(id|n|no|nr|number|index|label)?|trackobjectslabel|particle(id)?|tid",
        r"(cell|object)(id|no|nr|number|label)?",
        r"id",
        r"label",
    ),
    "parent": (r"(parent|mother)track(id)?", r"(parent|mother)(cell)?(id|label)?"),
}
_MOVIES = vocabulary.GROUP | vocabulary.PLACE | {"movie", "video", "position", "pos"}


def _column(table: Table, role: str) -> int | None:
    if (given := table.options.text(f"{role}_column")) is not None:
        return None if given.lower() == "none" else table.named(given)
    for pattern in _NAMES[role]:
        names = (re.sub(r"[^a-z]", "", header.name.lower()) for header in table.headers)
        found = [
            index for index, name in enumerate(names) if re.fullmatch(pattern, name) and table.kinds[index]
        ]
        if any(not choosing.are_equal(table, found[0], other) for other in found[1:]):
            raise InputError(
                f"{table.name} has several columns that may name the {role}: {table.listing(found)}. "
                f"Pick one with {flag(role + '_column')}."
            )
        if found:
            return found[0]
    return None


def _names(table: Table, index: int, noun: str) -> "pd.Series[str]":
    table.used.add(index)
    table.notes.append(f"{noun}: column {table.column_name(index)!r}")
    names = table.labels(index)
    return names.where(~names.str.lower().isin({*numbers.EMPTY, "-1"}), "")


def _movies(table: Table, keep: Mask, days: np.ndarray) -> "pd.Series[str]":
    """Other columns that repeat, such as a cell's generation or state, tell of cells and not of movies."""
    used = set(table.used)
    groups = [
        one for one in find_groups(table, keep, np.nan_to_num(days)) if table.headers[one.column].has(_MOVIES)
    ]
    table.used = used | {one.column for one in groups}
    is_counted = [one.is_replicate or table.headers[one.column].has({"movie", "video"}) for one in groups]
    divisions = [
        Division.of(one)._replace(is_replicate=is_one) for one, is_one in zip(groups, is_counted, strict=True)
    ]
    settle(table, divisions, takes_replicates=True)
    labels = [one.labels for one in groups]
    if (chosen := table.options.text("tissue_column")) is not None:
        labels += [
            _names(table, table.named(name), "movie")[keep].reset_index(drop=True)
            for name in chosen.split(",")
        ]
    return (
        labels[0].str.cat(labels[1:], sep="/") if labels[1:] else [*labels, pd.Series([""] * keep.sum())][0]
    )


def _rows(table: Table) -> pd.DataFrame:
    if (track := _column(table, "track")) is None:
        raise InputError(
            f"{table.name} has no column of tracks; it has {table.listing()}. Name one with --track-column."
        )
    if (found := times.find_times(table)) is None:
        raise choosing.lacking(table, "time")
    columns = {
        index: quantities.read(table, index, axis).value
        for index, axis in zip(place_columns(table), "xy", strict=True)
    }
    if len({*columns, track, found.column}) < 4:
        raise InputError(
            f"One column of {table.name} is named for two quantities. Check the --...-column flags."
        )
    rows = pd.DataFrame(
        {
            "track": _names(table, track, "track"),
            "time": found.days,
            **dict(zip("xy", columns.values(), strict=True)),
        }
    )
    if (parent := _column(table, "parent")) is not None:
        rows["parent"] = _names(table, parent, "mother")
    keep = usable_rows(table, columns | {found.column: found.days}, (), found.column)
    if loose := int((keep & (rows.track == "")).sum()):
        table.notes.append(f"also left out: {loose:,} rows that are in no track")
    keep = keep & (rows.track != "").to_numpy()
    if not keep.any():
        raise InputError(f"No row of {table.name} is in a track. Name another column with --track-column.")
    rows = rows[keep].reset_index(drop=True).assign(movie=_movies(table, keep, found.days))
    return rows.sort_values(["movie", "track", "time", "x", "y"], ignore_index=True)


def _cells(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """With a number for each `cell`, and that of her `mother` or −1."""
    if repeated := int(rows.duplicated().sum()):
        table.notes.append(f"also left out: {repeated:,} rows that repeat another")
        rows = rows.drop_duplicates(ignore_index=True)
    rows = rows.assign(cell=rows.groupby(["movie", "track"]).ngroup())
    at_once = rows.groupby(["cell", "time"]).size()
    if rows.cell.nunique() == len(rows):
        raise InputError(
            f"No track of {table.name} has two rows. Name the column of tracks with --track-column."
        )
    if (at_once == 1).all():
        return by_parents(rows, table.notes) if "parent" in rows else rows.assign(mother=-1)
    if "parent" in rows or (at_once.groupby("cell").first() > 1).mean() > 0.2:
        raise InputError(
            f"Tracks of {table.name} are in several places at once, so it may hold several movies. "
            "Name the column that tells them apart with --tissue-column, or that of single cells with "
            "--track-column."
        )
    table.notes.append(
        "where a track branches, a cell is taken to divide, and each spot to go on as the nearest one"
    )
    found = by_branches(rows)
    return found.assign(mother=-1) if table.options.peek("parent_column") == "none" else found


def _joined(parts: Sequence[pd.DataFrame], labels: Sequence[str]) -> pd.DataFrame:
    numbered, first = [], 0
    for part, label in sorted(zip(parts, labels, strict=True), key=lambda pair: pair[1]):
        mother = (part.mother + first).where(part.mother >= 0, -1)
        numbered.append(part.assign(cell=part.cell + first, mother=mother, movie=label + "/" + part.movie))
        first += part.cell.max() + 1
    places = pd.concat(numbered).sort_values(["cell", "time"], ignore_index=True)
    mothers = places.groupby("cell").mother.first()
    founder = mothers.where(mothers >= 0, mothers.index)
    while not (earlier := founder.map(founder)).equals(founder):
        founder = earlier
    return places.assign(family=places.cell.map(founder))[
        ["movie", "family", "cell", "mother", "time", "x", "y"]
    ]


def seems_tracked(table: Table) -> bool:
    """To `inspect`. With areas, a tracker's table is one of sizes unless an option says otherwise."""
    given = table.options.given.keys()
    if given & {"track_column", "parent_column"}:
        return True
    names = (re.sub(r"[^a-z]", "", header.name.lower()) for header in table.headers)
    has_tracks = any(re.fullmatch(_NAMES["track"][0], name) for name in names)
    is_other = table.candidates("area") or any(
        name.endswith("_column") and name != "time_column" for name in given
    )
    return has_tracks and has_places(table) and bool(choosing.fitting(table, "time")) and not is_other


def places_of(tables: Sequence[Table]) -> pd.DataFrame:
    parts = [_cells(table, _rows(table)) for table in tables]
    for table, part in zip(tables, parts, strict=True):
        divisions = part.mother[part.mother >= 0].nunique()
        table.notes.append(
            f"cells: {part.cell.nunique():,}" + f"; divisions: {divisions:,}" * bool(divisions)
        )
    return _joined(parts, file_labels(tables))


def read_tracks(sources: Sources, **options: object) -> Tracks:
    """Each file is a movie of its own. Options are those of `inspect`."""
    tables = open_tables(sources, options)
    return Tracks(places_of(tables), **described(tables))
