"""A grid with its header found: choosing columns, and reading them in the model's units."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.units import MINUTES_PER_DAY, conversion_factor, to_positive
from cellca_jax.reading_options import checked_reading, flag
from cellca_jax.tables import numbers
from cellca_jax.tables.headers import FRAMES, PIXELS, ROLES, Header, unit_named
from cellca_jax.tables.rows import header_row, is_data, is_subheader, is_xy
from cellca_jax.tables.sources import Grid, grids
from cellca_jax.tables.texts import with_units_in_cells

_SUMMARY_LABELS = (
    r"(?:mean|average|avg|median|sd|std|stdev|min|max|sum|(?:grand )?total|summe|gesamt|mittelwert):?"
)
_EXAMPLE_UNITS = {"µm²": "um2", "d": "h", "cells/mm²": "1/mm2", "µm": "um", "µm/h": "um/h"}


class Table:
    def __init__(self, grid: Grid, options: dict[str, Any]) -> None:
        self.name, self.options, self.notes = grid.name, options, [f"{grid.name}: {grid.format}"]
        self._grid, rows = grid, grid.head
        if not any(cell.strip() for row in rows for cell in row):
            raise InputError(f"{self.name} is empty. Check the path and the export.")
        at = header_row(rows)
        self._first = 0 if at is None else at + 1
        units = [""] * max(map(len, rows))
        while at is not None and self._first < min(len(rows), at + 6) and is_subheader(rows[self._first]):
            for index, cell in enumerate(rows[self._first]):
                # TrackMate repeats names here, and "Frame" or "Min" is a unit only in brackets.
                if unit_named(cell) and (
                    cell.strip()[0] in "(["
                    or cell.lower() not in "".join(rows[at][index : index + 1]).lower()
                ):
                    units[index] = cell
            self._first += 1
        self.sample = [row for row in rows[self._first :] if "".join(row).strip()]
        if not self.sample:
            raise InputError(f"{self.name} has a header but no rows of numbers. Check the export.")
        self.has_header = at is not None
        names = rows[at] if at is not None else [f"column {index + 1}" for index in range(len(units))]
        if (
            all(len(row) == len(names) + 1 and row[-1].strip() for row in self.sample)
            and len({row[0] for row in self.sample}) == len(self.sample)
            and not self._could_be_split(names)
        ):
            names = ["", *names]  # R leaves its row names without a heading.
        self.headers = [
            Header.of(name.lstrip("# "), unit) for name, unit in zip(names, [*units, ""], strict=False)
        ]
        self.series_names = (rows[at - 1] if at else []) if at is not None and is_xy(rows[at]) else None
        self._texts: dict[int, pd.Series[Any]] = {}
        marks = numbers.marks_shown(cell for row in self.sample for cell in row)
        self._hint = marks.pop() if len(marks) == 1 else None
        if (
            self._hint is None
            and not marks
            and "commas" in grid.format
            and not any("," in cell for row in self.sample for cell in row)
        ):
            self._hint = "."
        if options.get("decimal") not in (None, ".", ","):
            raise InputError(f"--decimal {options['decimal']} is no decimal mark. Give . or ,")

    def _could_be_split(self, names: list[str]) -> bool:
        return "commas" in self._grid.format and all(row[-1].isdecimal() for row in self.sample)

    @classmethod
    def open(cls, source: Any, options: dict[str, Any]) -> "Table":
        options = checked_reading(options)
        sheets = grids(source, options.get("sheet"))
        if len(sheets) == 1:
            return cls(next(iter(sheets.values())), options)
        tables = {}
        for title, grid in sheets.items():
            with suppress(InputError):
                table = cls(grid, options)
                if any(map(is_data, table.sample)) and (
                    table.series_names is not None or any(map(table.candidates, ROLES))
                ):
                    tables[title] = table
        if len(tables) != 1:
            raise InputError(
                f"The workbook has the sheets {', '.join(map(repr, tables or sheets))}. "
                "Pick one with --sheet."
            )
        return next(iter(tables.values()))

    def listing(self, columns: Sequence[int] | None = None) -> str:
        names = [
            repr(self.headers[index].name)
            for index in columns or range(len(self.headers))
            if self.headers[index].name
        ]
        return ", ".join(names[:40]) + (", ..." if names[40:] else "")

    def named(self, name: str) -> int:
        for same in (lambda text: text.strip(), lambda text: text.strip().lower()):
            found = [index for index, header in enumerate(self.headers) if same(header.name) == same(name)]
            if len(found) > 1:
                raise InputError(f"{self.name} has {len(found)} columns named {name!r}. Rename all but one.")
            if found:
                return found[0]
        raise unknown_name(
            f"column of {self.name}", name, [header.name for header in self.headers if header.name][:60]
        )

    def candidates(self, role: str) -> list[int]:
        return [index for index, header in enumerate(self.headers) if ROLES[role].fit(header)]

    def find(self, role: str, option: str | None = None, unit: str = "") -> int | None:
        """The column in this role. A physical unit counts most, then the name; a tie is refused."""
        option = option or f"{role}_column"
        if option in self.options:
            return (
                None if str(self.options[option]).lower() == "none" else self.named(str(self.options[option]))
            )
        found = self.candidates(role)
        if role == "time" and len(found) > 1:
            self.load(found)
            found = [index for index in found if self.texts(index).nunique() > 1] or found[:1]
            if "frame_interval" in self.options:
                found = [index for index in found if self._counts_frames(index)] or found

        def merit(index: int) -> tuple[bool, int]:
            header = self.headers[index]
            return bool(unit and header.unit and conversion_factor(header.unit, unit)), ROLES[role].fit(
                header
            )

        best = [index for index in found if merit(index) == max(map(merit, found))]
        if len(best) > 1:
            self.load(best)
            first = self.numbers(best[0])
            if any(not first.equals(self.numbers(index)) for index in best[1:]):
                raise InputError(
                    f"{self.name} has several columns that may be the {ROLES[role].noun}: "
                    f"{self.listing(best)}. Pick one with {flag(option)}."
                )
        others = [index for index in self.candidates(role) if best and index != best[0]]
        if others:
            self.notes.append(f"not taken as the {ROLES[role].noun}: {self.listing(others)}")
        return best[0] if best else None

    def require(self, role: str, option: str | None = None, unit: str = "") -> int:
        index = self.find(role, option, unit)
        if index is None:
            raise InputError(
                f"{self.name} has no {ROLES[role].noun} column; it has {self.listing()}. "
                f"Name one with {flag(option or f'{role}_column')}."
            )
        return index

    def load(self, columns: Sequence[int | None]) -> None:
        """Read the columns in one pass, with those that may label a row as a summary."""
        labels = range(min(2, len(self.headers)))
        missing = sorted({index for index in (*columns, *labels) if index is not None} - self._texts.keys())
        if missing:
            frame = self._grid.body(self._first, len(self.headers), missing)
            self._texts |= {index: frame[index] for index in missing}

    def texts(self, index: int) -> "pd.Series[Any]":
        self.load([index])
        return self._texts[index]

    def numbers(self, index: int) -> "pd.Series[float]":
        return numbers.parse(
            self.texts(index), self.headers[index].name, self.options.get("decimal"), self._hint
        )

    def summary_rows(self) -> Any:
        """Rows such as ImageJ's Mean and SD, which hold numbers but no cell."""
        found = np.zeros(len(self.texts(0)), bool)
        for index in range(min(2, len(self.headers))):
            labels = [
                text
                for text in self.texts(index).unique()
                if text[-1:] > "9" and re.fullmatch(_SUMMARY_LABELS, text.strip().lower())
            ]
            found |= self.texts(index).isin(labels).to_numpy()
        return found

    def _counts_frames(self, index: int) -> bool:
        header = self.headers[index]
        return header.unit == FRAMES or (
            not header.unit and bool({"frame", "slice", "timeframe"} & set(header.words))
        )

    def _factor(self, index: int, role: str, unit: str) -> tuple[float | None, str]:
        """What takes the column to `unit`, and the words for it. None if the user must say more."""
        header, given = self.headers[index], self.options.get(f"{role}_unit")
        stated = FRAMES if unit == "d" and self._counts_frames(index) else header.unit
        if given is not None:
            given = unit_named(given) or given
            if conversion_factor(stated, unit) not in (None, conversion_factor(given, unit)):
                raise InputError(
                    f"Column {header.name!r} is in {stated}, not in {given}. "
                    f"Drop {flag(role + '_unit')}, or mend the header."
                )
            stated = given
        scale = {"d": "frame_interval", "µm²": "pixel_size", "µm": "pixel_size"}.get(unit)
        if stated in ("", PIXELS, FRAMES):
            if scale == "frame_interval" and scale in self.options:
                minutes = to_positive(self.options[scale], "min", scale)
                return minutes / MINUTES_PER_DAY, f"frames of {minutes:g} min"
            if scale == "pixel_size" and scale in self.options:
                side = to_positive(self.options[scale], "µm", scale)
                return side ** (2 if unit == "µm²" else 1), f"pixels of {side:g} µm"
            return None, stated or "no unit"
        factor = conversion_factor(stated, unit)
        if factor is None:
            return None, f"the unit {stated!r}"
        return factor, stated + (
            f", so {flag(scale)} is not applied" if scale in self.options and scale else ""
        )

    def quantity(self, index: int, role: str, unit: str, strict: bool = True) -> "pd.Series[float]":
        """The column in `unit`. Unless `strict`, one whose unit is unknown is returned as it is."""
        name, values = self.headers[index].name, self.numbers(index)
        if (
            unit
            and values.count() < len(values) / 2
            and (converted := with_units_in_cells(self.texts(index), unit)) is not None
        ):
            self.notes.append(f"{role}: column {name!r}, with units in its cells")
            return converted
        if not values.count():
            raise InputError(
                f"Column {name!r} of {self.name} holds no numbers. "
                f"Pick another with {flag(role + '_column')}."
            )
        factor, words = self._factor(index, role, unit) if unit in _EXAMPLE_UNITS else (1.0, "a number")
        if factor is None:
            scale = {"d": "--frame-interval", "µm²": "--pixel-size", "µm": "--pixel-size"}.get(unit)
            remedy = " or ".join(
                filter(None, [scale, f"{flag(role + '_unit')} (as in {_EXAMPLE_UNITS[unit]})"])
            )
            if strict:
                raise InputError(
                    f"Column {name!r} of {self.name} has {words}, which does not convert to {unit}. "
                    f"Give {remedy}."
                )
            words += f"; shown as it is, and a fit needs {remedy}"
        self.notes.append(f"{role}: column {name!r}, {words}")
        return values * (factor or 1.0)

    def usable_rows(self, columns: dict[int, "pd.Series[float]"], positive: Sequence[int] = ()) -> Any:
        """Which rows have a usable value in all columns. The others are counted by reason."""
        blank = np.logical_and.reduce([(texts == "").to_numpy() for texts in self._texts.values()])
        # Blank rows count as left out only within the table, and only if it has other columns.
        keep = ~blank
        reasons = {"summary rows": self.summary_rows()}
        for index, values in columns.items():
            name, missing = self.headers[index].name, values.isna().to_numpy()
            empty = missing.copy()
            empty[missing] = [
                numbers.clean(text).lower() in numbers.EMPTY for text in self.texts(index)[missing]
            ]
            reasons[f"with {name!r} empty"] = empty
            reasons[f"with no number in {name!r}"] = ~np.isfinite(values.to_numpy())
            if index in positive:
                reasons[f"with {name!r} zero"], reasons[f"with {name!r} negative"] = (
                    (values == 0).to_numpy(),
                    (values < 0).to_numpy(),
                )
        counts = []
        for reason, rows in reasons.items():
            if count := int((keep & rows).sum()):
                counts.append(f"{count:,} {reason}")
            keep = keep & ~rows
        self.notes.append(f"rows: {keep.sum():,} used; left out: {', '.join(counts) or 'none'}")
        if not keep.any():
            raise InputError(
                f"{self.name} has no usable row ({', '.join(counts)}). Check the columns and the export."
            )
        return keep
