"""The tables of a plate: which well each file or curve is of, and what the layout says of that well."""

import os
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import cast

import pandas as pd

from cellca_jax.data.reading_options import Options, Pick
from cellca_jax.data.tables.columns.pooling import Division
from cellca_jax.data.tables.columns.table import Table, listed, matching
from cellca_jax.data.tables.files.folders import Unpacked, path_of
from cellca_jax.data.tables.files.plate_maps import FILE, WELL, Plate, named_layout
from cellca_jax.data.tables.files.rows import NUMBER, kind_of
from cellca_jax.data.tables.files.sources import Source
from cellca_jax.data.tables.layouts.stacking import LABEL
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.headers import header_of
from cellca_jax.data.tables.spelling.wells import in_plate_order, well_at, well_named, wells_in
from cellca_jax.data.units import plainly
from cellca_jax.errors import InputError

_NO_CONDITION = vocabulary.REPLICATE | vocabulary.REMARK | vocabulary.PLACE | {"row", "column", "col"}
_MOST_BYTES = 2_000_000  # Of a file that is tried as a layout unasked.


def _wells_of(names: Sequence[str], known: Collection[str]) -> list[str]:
    """Empty for a name without one. What all of them have, as the P1 of a plate, is no well."""
    found = [wells_in(name) for name in names]
    common = set.intersection(*map(set, filter(None, found))) if sum(map(bool, found)) > 1 else set()
    wells = []
    for name, some in zip(names, found, strict=True):
        some = [well for well in some if well not in common] or some
        some = [well for well in some if well in known] or some[:1] * (len(known) > 0 or len(some) == 1)
        if len(some) > 1:
            raise InputError(
                f"{name!r} may be of the well {' or '.join(some)}. Rename it, or give the layout a column "
                f"{FILE}."
            )
        wells.append(some[0] if some else "")
    return wells


def _picked(name: str, layout: pd.DataFrame, options: Options) -> tuple[Plate, list[Pick]]:
    """With the picks that are left for the tables."""
    key, columns = layout.columns[0], {column.casefold(): column for column in layout}
    is_picked, others = pd.Series(True, layout.index), []
    for pick in options.picks:
        if (column := columns.get(pick.column.casefold())) is None:
            others.append(pick)
            continue
        options.picked_by.add(pick.column)
        is_picked &= layout[column].isin(matching(pick, layout[column].unique(), name))
    if not is_picked.any():
        raise InputError(f"No well of {name} has all that --where asks for. Ask for less.")
    for twice in layout[key][is_picked][layout[key][is_picked].duplicated()]:
        raise InputError(
            f"{name} has {twice} more than once. Keep one row for it, or pick one plate with --where."
        )
    labels = pd.concat([layout[is_picked], layout[~is_picked]]).drop_duplicates(key).set_index(key)
    return Plate(name, labels, frozenset(layout[key][is_picked])), others


def _refuse_layouts(paths: Sequence[Path]) -> None:
    for path in paths:
        name = ""
        with suppress(InputError):
            name = named_layout(path)[0]
        if name:
            raise InputError(f"{name} seems to be the plate's layout. Give it as --layout, or move it away.")


def refuse_layout_as_data(source: Source) -> None:
    """Only one without numbers, as a table of measurements may have a row for each well, too."""
    if (path := path_of(source)) is None or not os.path.isfile(path) or path.stat().st_size > _MOST_BYTES:
        return
    try:
        name, layout = named_layout(path)
    except InputError:
        return
    if NUMBER not in map(kind_of, layout.to_numpy().flat):
        raise InputError(f"{name} is a plate's layout. Give the folder of its wells, and this as --layout.")


def _is_same_file(source: Source, other: object) -> bool:
    first, second = path_of(source), path_of(other)
    return bool(
        first and second and os.path.exists(first) and os.path.exists(second) and first.samefile(second)
    )


def _keys_of(paths: Sequence[Path], layout: pd.DataFrame) -> list[str]:
    known = set(layout.iloc[:, 0])
    if layout.columns[0] == WELL:
        return _wells_of([path.stem for path in paths], known)
    return [path.name if path.name in known else path.stem for path in paths]


def _files_of(plate: Plate, paths: Sequence[Path], keys: Sequence[str]) -> tuple[dict[str, Path], list[str]]:
    """The picked ones by their well, and warnings."""
    files: dict[str, Path] = {}
    for key, path in zip(keys, paths, strict=True):
        if key in plate.picked and files.setdefault(key, path) is not path:
            raise InputError(
                f"{files[key].name} and {path.name} are both of {key}. Keep one file for each well, or give "
                f"the layout a column {FILE}, with a row for each."
            )
    strays = [path.name for key, path in zip(keys, paths, strict=True) if key not in plate.labels.index]
    if not files:
        raise InputError(
            f"None of {listed((path.name for path in paths), 4)} is named after one of "
            f"{listed(sorted(plate.picked, key=in_plate_order), 6)} in {plate.name}. Put the well into each "
            f"name, as in B3.csv, or give the layout a column {FILE}."
        )
    files = {key: files[key] for key in sorted(files, key=in_plate_order)}
    return files, [*_on_strays(plate, strays), *_on_missing(plate, keys, "file")]


def _on_strays(plate: Plate, names: Sequence[str]) -> list[str]:
    said = f"Left out, as {plate.name} says nothing of their wells: {listed(names, 12)}."
    return [said] * bool(names)


def _on_missing(plate: Plate, found: Collection[str], thing: str) -> list[str]:
    missing = sorted(set(plate.labels.index) - set(found), key=in_plate_order)
    said = f"There is no {thing} for {len(missing)} of the wells in {plate.name}: {', '.join(missing[:24])}"
    said += ", …." if len(missing) > 24 else "."
    said += " --where picks none of them." * plate.picked.isdisjoint(missing)
    return [said] * bool(missing)


def _on_spellings(plate: Plate) -> list[str]:
    said = []
    for _, labels in plate.labels.items():
        distinct = labels.drop_duplicates()
        for _, alike in distinct.groupby(distinct.map(lambda label: plainly(label).replace(" ", ""))):
            if len(alike) > 1:
                said.append(
                    f"{plate.name} has {listed(alike)}, which count as different. If they are one, spell "
                    "them alike."
                )
    return said


def tables_of_plate(given: Unpacked, options: Options) -> list[Table]:
    """A table for each well that is picked, or tables that hold several. A folder needs no layout."""
    source = options.given.get("layout")
    sources = [one for one in given.sources if not _is_same_file(one, source)]
    paths = [path for one in sources if (path := path_of(one))]
    if source is not None:
        name, layout = named_layout(cast(Source, source))
    else:
        wells = _wells_of([path.stem for path in paths], ())
        if 2 * wells.count("") < len(wells):
            _refuse_layouts([path for path, well in zip(paths, wells, strict=True) if not well])
        if not all(wells) or len(set(wells)) < len(sources):
            return [Table.open(one, options) for one in sources]
        name, layout = given.folders[0], pd.DataFrame({WELL: wells})
    plate, picks = _picked(name, layout, options)
    keys = _keys_of(paths, layout)
    is_by_file = layout.columns[0] == FILE or (any(keys) and bool(sources[1:] or given.folders))
    if is_by_file and len(paths) == len(sources):
        files, warnings = _files_of(plate, paths, keys)
        tables = [Table.open(path, options, picks) for path in files.values()]
        for table, key in zip(tables, files, strict=True):
            table.well = key
        tables[0].warnings += warnings
    else:
        tables = [Table.open(one, options, picks) for one in sources]
    for table in tables:
        table.plate = plate
        table.warnings += _on_spellings(plate) if table is tables[0] else []
    return tables


def _wells_of_rows(table: Table, frame: pd.DataFrame, plate: Plate) -> "pd.Series[str]":
    """Of a table that holds several wells."""
    labels = {
        header_of(name.removeprefix(LABEL)).key: frame[name] for name in frame if name.startswith(LABEL)
    }
    found = []
    if "row" in labels and (columns := labels.get("column", labels.get("col"))) is not None:
        found.append(pd.Series(map(well_at, labels["row"], columns), frame.index))
    for names in labels.values():
        distinct = names.dropna().unique().tolist()
        wells = list(map(well_named, distinct))
        wells = wells if all(wells) else _wells_of(distinct, plate.labels.index)
        found.append(names.map(dict(zip(distinct, wells, strict=True))).fillna(""))
    found += [pd.Series(well, frame.index) for well in _wells_of([Path(table.name).stem], plate.labels.index)]
    best = max(found, key=lambda some: some[some.isin(plate.labels.index)].nunique())
    if not best.isin(plate.picked).any():
        raise InputError(
            f"{table.name} names none of the wells {listed(sorted(plate.picked, key=in_plate_order), 6)} of "
            f"{plate.name}. Give it a column {WELL} or a column for each well, or give a file for each."
        )
    return best


def with_layout(tables: Sequence[Table], frames: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    """Each table's rows get their well and its labels. Those of wells that are not picked go."""
    if (plate := tables[0].plate) is None:
        return list(frames)
    tables[0].options.take("layout")
    key, found, seen, strays = str(plate.labels.index.name), [], set(), set()
    own = {(LABEL + name).casefold(): name for name in plate.labels}
    for table, frame in zip(tables, frames, strict=True):
        wells = pd.Series(table.well, frame.index) if table.well else _wells_of_rows(table, frame, plate)
        seen |= set(wells)
        strays |= set(frame.get("series", wells)[~wells.isin(plate.labels.index).to_numpy()])
        is_picked = wells.isin(plate.picked).to_numpy()
        labels = plate.labels.loc[wells[is_picked]].reset_index()
        replaced = [name for name in frame if name.casefold() in (*own, (LABEL + key).casefold())]
        for name in (name for name in replaced if name.casefold() in own):
            if frame[name][is_picked].tolist() != labels[own[name.casefold()]].tolist():
                raise InputError(
                    f"{table.name} and {plate.name} disagree on the wells' {own[name.casefold()]}. Mend one, "
                    "or delete its column."
                )
        frame = frame[is_picked].drop(columns=replaced).reset_index(drop=True)
        found.append(frame.join(labels.add_prefix(LABEL)))
    if not tables[0].well:
        tables[0].warnings += [*_on_strays(plate, sorted(strays)), *_on_missing(plate, seen, "curve")]
    if len(plate.labels.columns):
        count = len(plate.picked & seen)
        tables[0].notes.append(f"{plate.name} gives {count} wells their {listed(plate.labels.columns)}")
    return found


def divisions_of_layout(table: Table, points: pd.DataFrame) -> list[Division]:
    """The ways in which the layout parts these rows."""
    if table.plate is None:
        return []
    key = str(table.plate.labels.index.name)
    return [
        Division(
            name, points[LABEL + name].unique().tolist(), name == key or header_of(name).has(_NO_CONDITION)
        )
        for name in (key, *table.plate.labels)
        if LABEL + name in points
    ]
