"""A grid with its header found: its columns as texts and numbers, for the rows that the user picked."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy, deepcopy
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellca_jax.arrays import Floats, Mask
from cellca_jax.data.reading_options import Options, Pick
from cellca_jax.data.tables.files.plate_maps import Plate
from cellca_jax.data.tables.files.rows import NUMBER, VALUE, heading_of, kind_of
from cellca_jax.data.tables.files.sources import Grid, Source, grids
from cellca_jax.data.tables.spelling import numbers, vocabulary
from cellca_jax.data.tables.spelling.headers import Header, header_of
from cellca_jax.data.tables.spelling.labels import parts_of_label
from cellca_jax.data.tables.spelling.roles import ROLES, TELLING_ROLES
from cellca_jax.errors import InputError, unknown_name

_MOST_NAMES_SHOWN = 40
_LARGEST_NUMBER = 1e30  # Tools write larger ones for "no value".
_FIXED_SPACES = str.maketrans("\u00a0\u202f", "  ")
_GROUPING = vocabulary.GROUP | {"unit", "units", "row", "column"}


def listed(names: Iterable[str], most: int = _MOST_NAMES_SHOWN) -> str:
    shown = [repr(str(name)[:80]) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if shown[most:] else "")


def matching(pick: Pick, labels: Iterable[str], place: str) -> list[str]:
    """The labels that a --where asks for. Control also stands for control, or for Control 1 and Control 2."""
    known, found = [label for label in labels if label], []
    spellings = (str, str.casefold, lambda text: numbers.roughly(text) if numbers.is_number(text) else text)

    def equal_to(value: str) -> list[str]:
        value = value if value in known else value.translate(_FIXED_SPACES)
        plain = [numbers.ungrouped(value, mark) for mark in ".,"]
        return spelled_as(value) or [label for label in known if label in plain]

    def spelled_as(value: str) -> list[str]:
        for same in spellings[2:] if numbers.is_number(value) else spellings[:2]:
            if hits := [label for label in known if same(label) == same(value)]:
                return hits
        return []

    def meant_by(value: str) -> list[str]:
        numbered = [label for label in known if re.fullmatch(rf"(?i){re.escape(value)} \d+", label)]
        part = "condition" if pick.column.lower() in vocabulary.CONDITION else "well"
        own = (
            rf"(?i)(?:^|,) ?{re.escape(value)}(?: ?[pnµμum]M|%)?(?:,|$)|(?<= ){re.escape(value)} ?[pnµμum]M$"
        )
        return (
            equal_to(value)
            or numbered
            or [label for label in known if re.search(own, parts_of_label(label)[part])]
        )

    for value in pick.values:
        parts = [part.strip() for part in value.split(",")]
        # A comma parts values, unless a label has it, or no part is a label.
        has_all, has_any = (test(map(equal_to, parts)) for test in (all, any))
        if value in known and parts[1:] and has_all:
            raise InputError(
                f"{pick} may be one value of {place} or several. Write one with a decimal point, or give "
                f"each on its own, as in {pick.column}={parts[0]} and {pick.column}={parts[1]}."
            )
        is_one = value in known or (not has_any and equal_to(value))
        for part in [value] if is_one else parts:
            if not (hits := meant_by(part)):
                raise InputError(f"No row of {place} has {pick.column}={part}. It has {listed(known, 12)}.")
            found += hits
    return found


class Table:
    """`notes` say how it was read, and `unconverted` what a fit would still have to be told."""

    def __init__(self, grid: Grid, options: Options) -> None:
        self.name, self.options, self.notes = grid.name, options, [f"{grid.name}: {grid.format}"]
        wanted = [str(value) for name, value in options.given.items() if name.endswith("_column")]
        heading = heading_of(grid, wanted)
        self.headers, self.kinds, self.has_names = heading.headers, heading.kinds, heading.has_names
        self.titles = [header_of(title) for title in heading.titles]
        self.series_names = heading.series_names
        self.picks = options.picks
        self.plate: Plate | None = None
        self.well = ""  # If the whole table is of one.
        self.warnings: list[str] = []
        self.used: set[int] = set()
        self.unconverted: list[str] = []
        self.in_pixels: set[str] | None = None  # If it is a set, such columns may stay so, and join it.
        self.picked_by: set[str] = set()
        self.is_strict = True  # Or else what a fit would refuse is only noted.
        self.keeps_groups_apart = False  # Then they need be neither picked nor pooled.
        self.keeps_zeros = False  # Or else a zero stands for an object that is absent.
        self.has_rows_by_image = False  # Then rows with one time are regions of one image.
        self.ruled_out: dict[int, str] = {}  # Columns that do not hold the quantity, and why.
        self._grid, self._first, self._width = grid, heading.first_row, len(self.headers)
        self._rows = 0  # In the file, once its columns are stacked.
        self._sample = [row for row in grid.head[self._first :] if "".join(row).strip()]
        self._texts: dict[int, pd.Series[str]] = {}
        self._numbers: dict[int, Floats] = {}
        self._kept: Mask | None = None

    @classmethod
    def open(cls, source: Source, options: Options, picks: list[Pick] | None = None) -> "Table":
        """`picks` are its own, if a plate's layout has taken the others."""
        sheets = grids(source, None if (sheet := options.given.get("sheet")) is None else str(sheet))
        if "" not in sheets:
            options.take("sheet")
        table = cls(sheets.popitem()[1], options) if len(sheets) == 1 else cls._of_one_sheet(sheets, options)
        table.picks = options.picks if picks is None else picks
        table.load(filter(table._may_matter, range(len(table.headers))))
        table._apply_picks()
        return table

    @contextmanager
    def being_strict(self, is_strict: bool) -> Iterator[None]:
        usual, self.is_strict = self.is_strict, is_strict
        try:
            yield
        finally:
            self.is_strict = usual

    def trial(self) -> "Table":
        """A copy to try a reading on."""
        other = copy(self)
        vars(other).update(
            {name: copy(one) for name, one in vars(self).items() if isinstance(one, list | set | dict)}
        )
        other.options = deepcopy(self.options)
        return other

    @classmethod
    def _of_one_sheet(cls, sheets: dict[str, Grid], options: Options) -> "Table":
        tables = {}
        for title, grid in sheets.items():
            with suppress(InputError):
                table = cls(grid, options)
                if NUMBER in table.kinds or VALUE in table.kinds:
                    tables[title] = table
        plausible = {title: table for title, table in tables.items() if table._has_known_names()} or tables
        if len(plausible) != 1:
            raise InputError(
                f"The workbook has the sheets {listed(plausible or sheets)}. Pick one with --sheet."
            )
        ((title, table),) = plausible.items()
        table.notes.append(f"sheets not used: {listed(other for other in sheets if other != title)}")
        return table

    def _has_known_names(self) -> bool:
        is_timed = any(header.time is not None for header in self.headers)
        return self.series_names is not None or is_timed or any(map(self.candidates, TELLING_ROLES))

    def _may_matter(self, index: int) -> bool:
        """Columns are read in one pass, but not the hundreds of other measurements that some tools export."""
        header = self.headers[index]
        is_named = header.has(_GROUPING) or any(role.fit(header) for role in TELLING_ROLES.values())
        return is_named or header.time is not None or self.repeats(index) or len(self.headers) < 5

    def repeats(self, index: int) -> bool:
        """Whether the first rows have few different values."""
        cells = [row[index] for row in self._sample if index < min(len(row), self._width)]
        return bool(self.kinds[index]) and len(set(cells)) <= max(2, len(cells) / 2)

    def is_label(self, index: int) -> bool:
        return self.kinds[index] != NUMBER and self.repeats(index)

    def first_text(self, index: int) -> str:
        return next((row[index] for row in self._sample if index < len(row) and row[index].strip()), "")

    def chosen_by(self, option: str) -> list[int]:
        """The columns of the first name in an option, which does not count as used for that."""
        text = self.options.peek(option)
        return [] if text is None else self.all_named(text) or self.all_named(text.split(",")[0])

    def note_pick(self, pick: Pick) -> None:
        self.picked_by.add(pick.column)
        self.options.picked_by.add(pick.column)

    def _apply_picks(self) -> None:
        for pick in self.picks:
            if pick.column in self.picked_by or not (columns := self.all_named(pick.column)):
                continue
            labels = self.labels(self.named(pick.column))
            wanted = labels.isin(matching(pick, labels.unique(), self.name)).to_numpy()
            self.notes.append(f"picked: {wanted.sum():,} rows with {pick}")
            self.note_pick(pick)
            self.used.update(columns)
            kept = np.zeros(len(self._texts[0]), bool)
            kept[self._positions()[wanted]] = True
            self._kept, self._numbers = kept, {}

    def set_column(self, index: int, header: Header, texts: "pd.Series[str]") -> None:
        """In place of a column, or after the last. It has a text for every row, picked or not."""
        kinds = [kind for text in texts.unique()[:50] if (kind := kind_of(text))]
        self.headers[index : index + 1] = [header]
        self.kinds[index] = max(kinds, key=kinds.count, default="")
        self.kinds.append("")
        self._texts[index] = texts.astype(object).reset_index(drop=True)
        self._numbers.pop(index, None)
        self._apply_picks()

    def stack(self, columns: list[int], header: Header) -> int:
        """Put these below each other, in the first one's place. It returns how many rows each had."""
        self.load(range(self._width))
        self._rows, stacked = len(self._texts[0]), pd.concat([self._texts[index] for index in columns])
        self._texts = {
            i: pd.concat([one] * len(columns), ignore_index=True) for i, one in self._texts.items()
        }
        self._kept, self._numbers = None if self._kept is None else np.tile(self._kept, len(columns)), {}
        for index in columns:
            is_first = index == columns[0]
            self.set_column(
                index, header if is_first else header_of(""), stacked if is_first else stacked.str[:0]
            )
        return self._rows

    def _positions(self) -> NDArray[np.intp]:
        return np.arange(len(self._texts[0])) if self._kept is None else np.flatnonzero(self._kept)

    def __len__(self) -> int:
        return len(self.texts(0))

    def row_name(self, row: int) -> str:
        """As the user counts it, in an editor or a spreadsheet."""
        return f"row {self._first + self._positions()[row] % (self._rows or len(self._texts[0])) + 1}"

    def listing(self, columns: Iterable[int] | None = None) -> str:
        chosen = range(len(self.headers)) if columns is None else columns
        return listed(self.column_name(index) for index in chosen if self.headers[index].name or columns)

    def column_name(self, index: int) -> str:
        return self.headers[index].name or f"column {index + 1}"

    def all_named(self, name: str) -> list[int]:
        for same in (str.strip, lambda text: re.sub(r"[\s_]+", " ", text).strip().casefold()):
            spellings = (map(same, (self.column_name(index), h.text)) for index, h in enumerate(self.headers))
            if found := [index for index, names in enumerate(spellings) if same(name) in names]:
                return found
        return []

    def named(self, name: str) -> int:
        found = self.all_named(name)
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns named {name!r}. Rename all but one.")
        if not found:
            raise self.unknown_column(name)
        return found[0]

    def unknown_column(self, name: str) -> InputError:
        known = [header.name for header in self.headers if header.name][:60]
        if self.plate:
            return unknown_name(f"column of {self.name} or its layout", name, [*self.plate.labels, *known])
        return unknown_name(f"column of {self.name}", name, known)

    def candidates(self, role: str) -> list[int]:
        """By their headers alone."""
        return [index for index, header in enumerate(self.headers) if ROLES[role].fit(header)]

    def holding_numbers(self) -> list[int]:
        return [index for index in range(len(self.headers)) if self.kinds[index] in (NUMBER, VALUE)]

    def load(self, columns: Iterable[int]) -> None:
        """Read the columns in one pass, with those that may label a row as a summary."""
        missing = sorted({*columns, *range(min(2, self._width))} - self._texts.keys())
        if missing:
            frame = self._grid.body(self._first, self._width, missing)
            self._texts |= {index: frame[index] for index in missing}

    def all_texts(self, index: int) -> "pd.Series[str]":
        self.load([index])
        return self._texts[index]

    def texts(self, index: int) -> "pd.Series[str]":
        texts = self.all_texts(index)
        return texts if self._kept is None else texts[self._kept].reset_index(drop=True)

    @property
    def loaded(self) -> Sequence[int]:
        return list(self._texts)

    def labels(self, index: int) -> "pd.Series[str]":
        """A column as names. One that stands only atop its block, as in merged cells, holds for all of it."""
        codes, distinct = pd.factorize(self.texts(index))
        names = [text.translate(_FIXED_SPACES).strip().removeprefix("'") for text in distinct]
        names = [numbers.ungrouped(name, self._marks.given or self._marks.shown) for name in names]
        names = [
            f"{float(name):.12g}" if re.fullmatch(r"-?\d+\.0+|-?\d(\.\d+)?[eE][-+]\d\d", name) else name
            for name in names
        ]
        labels = pd.Series(np.array(names, object)[codes], dtype=object)
        return labels.where(labels != "").ffill().fillna("") if self.is_in_blocks(index) else labels

    def is_in_blocks(self, index: int) -> bool:
        filled = self.texts(index).to_numpy() != ""
        if filled.mean() > 0.5:
            return False
        filled = filled[
            np.logical_or.reduce([self.texts(other).to_numpy() != "" for other in self.loaded[:8]])
        ]
        return bool(filled[:1].any() and filled.mean() <= 0.5 and not (filled[1:] & filled[:-1]).any())

    @cached_property
    def _marks(self) -> numbers.Marks:
        cells, separator = [cell for row in self._sample for cell in row], self._grid.separator
        shown = numbers.marks_shown(cells)
        if not shown and separator == "," and not any("," in cell for cell in cells):
            shown = {"."}
        return numbers.Marks(
            self.options.text("decimal"),
            shown.pop() if len(shown) == 1 else None,
            None if separator == ";" else ".",
        )

    def parse(self, texts: "pd.Series[str]", index: int) -> Floats:
        values = numbers.parse(texts.to_numpy(object), self.column_name(index), self._marks, self.notes)
        return np.where(np.abs(values) < _LARGEST_NUMBER, values, np.nan)

    def numbers(self, index: int) -> Floats:
        """NaN where a cell is not just a number."""
        if index not in self._numbers:
            self._numbers[index] = self.parse(self.texts(index), index)
        return self._numbers[index]

    def short_rows(self) -> Mask:
        """Those that lack a last field, which the others fill with a number. Their values may be shifted."""
        named = [index for index, header in enumerate(self.headers[: self._width]) if header.name]
        fields = self._grid.fields(self._first) if self._grid.fields and named else np.zeros(0, int)
        # Lines are not rows if a quoted text has line breaks.
        if not 0 <= fields.size - len(self._texts[0]) <= 1 or not named or self.kinds[named[-1]] != NUMBER:
            return np.zeros(len(self), bool)
        is_trimmed = self._grid.separator != " " and self._grid.separator * 2 in "".join(
            self._grid.separator.join(row) for row in self._sample
        )
        return np.asarray((fields[self._positions()] <= named[-1]) & (not is_trimmed))

    def title_for(self, role: str) -> Header | None:
        """A line above the table that names this quantity, as "Metric: Area (µm²)" does."""
        return next((title for title in self.titles[::-1] if title.has(ROLES[role].words)), None)

    @property
    def metric(self) -> Header | None:
        """Incucyte's title, which says what the columns of wells hold."""
        return next((title for title in self.titles if title.words[:1] == ("metric",)), None)

    def account(self) -> list[str]:
        """The notes, and the columns that had no part in them."""
        unused = [index for index in range(len(self.headers)) if index not in self.used and self.kinds[index]]
        names = listed(map(self.column_name, unused), 12)
        lacking = [pick.column for pick in self.picks if pick.column not in self.picked_by]
        return [
            *self.notes,
            *(f"it has no column {name!r}, so all its rows are used" for name in lacking),
            *[f"columns not used: {names}"] * bool(unused),
        ]
