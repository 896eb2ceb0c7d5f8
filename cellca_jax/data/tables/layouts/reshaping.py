"""Times that stand in names get a column of their own, so that every kind of table can have them there."""

import re
from collections.abc import Callable

import pandas as pd

from cellca_jax.data.tables.columns import choosing
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.files.rows import NUMBER
from cellca_jax.data.tables.layouts.by_time import labels_beside_times, timed_columns
from cellca_jax.data.tables.spelling.dates import is_date
from cellca_jax.data.tables.spelling.durations import duration, may_be_no_time, time_in_name
from cellca_jax.data.tables.spelling.headers import header_of
from cellca_jax.data.units import SECONDS_PER_DAY, plainly
from cellca_jax.errors import InputError

_MOST_IMAGES = 20_000
_IMAGE_NAMES = {"label", "name", "file", "filename", "image", "img", "slice", "title", "path", "sample"}
_SUFFIX = r"(?i)\.(?:ome\.)?(?:tiff?|png|jpe?g|bmp|nd2|czi|lif|avi)\b"
# ImageJ adds a region's slice and place to the image's name.
_ENDINGS = re.compile(_SUFFIX + r"|:(?:\d+-){1,2}\d+|:\d+$")
_GAPS = r"[\s_-]+"
_FRAME = re.compile(r"(?i)(?<![a-z])(?:t|tp|time|frame)[ _=:]?(\d+)(?![\d.,])")
_NO_DAY = re.compile(r"(?<![A-Za-z])D(?=\d\d?(?!\d))|(?<=(?<![\d.,])[23])D(?![A-Za-z\d])")
_STAMP = re.compile(r"(\d{4})[y-](\d\d)[m-](\d\d)d?[ _T](\d\d)[h:-](\d\d)(?:m|[:-]\d\d)?")


def _as_cell(days: float) -> str:
    return f"{days * SECONDS_PER_DAY:.3f} s"


def _time_and_rest(label: str) -> tuple[str, str]:
    """The time is empty if there is none. The well D2 and the 2D of a culture yield to any other time."""
    # In "0h-2", the number counts images.
    name = re.sub(r"(?<=[A-Za-z])-(?=\d$)", " ", _ENDINGS.sub(" ", label).strip())
    folders, _, file = name.replace("\\", "/").rpartition("/")
    if folders and (found := _time_and_rest(file))[0]:
        return found[0], f"{folders}/{found[1]}"
    if stamp := _STAMP.search(name):
        time, rest = _time_and_rest(_STAMP.sub(" ", name))
        return time or "{}-{}-{} {}:{}".format(*stamp.groups()), rest
    for spelled in (_NO_DAY.sub("ð", name), name):
        days, rest = time_in_name(spelled)
        if days is not None and not may_be_no_time(spelled):
            as_written = {plainly(word): word for word in re.split(_GAPS, name)}
            words = (as_written.get(word, word) for word in re.split(_GAPS, rest.replace("ð", "d")))
            return _as_cell(days) if days else "0", " ".join(words)
    frames = _FRAME.findall(name)
    return (frames[0], _FRAME.sub(" ", name)) if len(frames) == 1 else ("", name)


def _time_or_slice(label: str) -> tuple[str, str]:
    """ImageJ ends a label with the slice, as in "gap.tif:3"."""
    (time, rest), numbered = _time_and_rest(label), re.search(r"\.\w+:(?:.*:)?(\d+)$", label)
    return time or (numbered[1] if numbered else ""), rest


def _split(table: Table, index: int, read: Callable[[str], tuple[str, str]] | None) -> bool:
    """`read` parts a name into its time and the rest. Without it, the names only tell the series."""
    codes, labels = pd.factorize(table.all_texts(index))
    if len(labels) > _MOST_IMAGES:
        return False
    name, is_filled = table.column_name(index), labels.str.strip() != ""
    if read is not None:
        parts = pd.DataFrame(map(read, labels), columns=["time", "series"], dtype=object)
        if parts.time[is_filled].nunique() < 2 or (parts.time[is_filled] == "").mean() > 0.2:
            return False
        # A name without a time stays, and is reported as a time that is not understood.
        table.set_column(index, header_of("time", name), parts.time.where(parts.time != "", labels)[codes])
        table.notes.append(f"the times are taken from the names in {name!r}")
    else:
        parts = pd.DataFrame({"series": labels.str.replace(_ENDINGS, " ", regex=True)})
        table.used.add(index)
    series = parts.series.str.replace(_GAPS, " ", regex=True).str.strip()
    if series[is_filled].nunique() > 1 and not table.all_named("series"):
        table.set_column(len(table.headers), header_of("series"), series[codes])
    table.has_rows_by_image = True
    return True


def split_image_names(table: Table, of_regions: bool = False) -> None:
    """As in "ctrl_6h.tif". With `of_regions`, slices are frames, and a stack's regions get one name."""
    read = _time_or_slice if of_regions else _time_and_rest
    given = table.options.given.get("time_column")
    lacks_time = not choosing.fitting(table, "time") and given is None and "times" not in table.options.given
    lacks_time &= sum(header.time is not None for header in table.headers) < 2
    for index in range(len(table.headers)):
        if table.kinds[index] in ("", NUMBER) or table.has_rows_by_image:
            continue
        first = table.first_text(index)
        is_asked = given is not None and table.all_named(str(given)) == [index]
        is_of_images = lacks_time and (table.headers[index].has(_IMAGE_NAMES) or bool(_ENDINGS.search(first)))
        has_time = (is_of_images or (is_asked and duration(first) is None)) and read(first)[0]
        is_plain_date = is_date(first) and not re.search(_SUFFIX, first)
        if has_time and not is_plain_date and _split(table, index, read):
            return
        if of_regions and re.search(r":(?:\d+-){1,2}\d+", first):
            _split(table, index, None)


def stack_timed_columns(table: Table, role: str) -> None:
    """A column per time becomes rows below each other."""
    if not (timed := timed_columns(table, role)):
        return
    headers = [table.headers[index] for index in timed]
    like = next((header for header in headers if header.unit), headers[0])
    if any((one.unit or like.unit, one.scale) != (like.unit, like.scale) for one in headers):
        raise InputError(f"The columns {table.listing(timed)} of {table.name} differ in unit. Give all one.")
    names = labels_beside_times(headers, list(timed.values()), role)
    table.notes.append(f"a column per time: {table.listing(timed)}")
    rows = table.stack(list(timed), like._replace(name=role, words=(role,), time=None))
    for title, texts in (("time", [*map(_as_cell, timed.values())]), ("series", names)):
        if len(set(texts)) > 1 or title == "time":
            table.set_column(
                len(table.headers), header_of(title), pd.Series(texts, dtype=object).repeat(rows)
            )
