"""What a user can say about a table. Each option is a keyword in Python and a flag on the command line."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from cellca_jax.data.units import to_positive
from cellca_jax.errors import InputError, unknown_name, warn_needless

READING_OPTIONS = {
    "where": "Use only these rows, as in Condition=control or Well=A1,A2; series=NAME picks among columns.",
    "layout": "A plate's layout: a list of wells with their labels, or a grid of rows and columns.",
    "until": "Leave out all later times, as in 12h. A bare number counts days.",
    "pool": "Take all wells, conditions and replicates together.",
    "repeats": "add or average: whether rows that share a time are pieces of a wound, or measure the whole.",
    "area_column": "Column of areas, or several replicates as A,B.",
    "time_column": "Column of times or frames; 'none' if the file has one time.",
    "count_column": "Column of a histogram's heights; 'none' for a row per cell.",
    "density_column": "Column of cell densities.",
    "value_column": "Column of any other curve's values.",
    "radius_column": "Column of distances from the centre.",
    "x_column": "Column of x: across a scratch, or of the cells that start a pattern.",
    "y_column": "Column of their y.",
    "tissue_column": "Column that names the tissue.",
    "track_column": "Column that names a cell's track.",
    "parent_column": "Column that names the track of its mother; 'none' to read no lineages.",
    "daughter_columns": "The two columns of daughter areas, as A,B.",
    "pixel_size": "Side of a pixel, in µm, for areas and lengths in pixels.",
    "frame_interval": "Time between frames, in minutes or as in '2 h'.",
    "area_unit": "Unit of areas, if the header has none, as in um2.",
    "time_unit": "Unit of times, if the header has none, as in h.",
    "density_unit": "Unit of densities, if the header has none, as in 1/mm2.",
    "value_unit": "Unit of any other curve, if the header has none.",
    "radius_unit": "Unit of radii, if the header has none, as in mm.",
    "position_unit": "Unit of x and y, if the headers have none, as in um.",
    "times": "The time of each file or digitised series, in days, as in 0,0.5,6.",
    "kind": "What a digitised distribution shows: number, log-number or area-weighted.",
    "decimal": "The decimal mark, '.' or ',', where numbers such as 1,234 leave it open.",
    "date_order": "dmy or mdy, where dates such as 3/1/2024 leave it open.",
    "sheet": "Sheet of a workbook.",
}

# These describe files, and are not wrong for one that says so itself.
_NEEDLESS = {
    "pixel_size": "nothing that is read is in pixels",
    "frame_interval": "no time is counted in frames",
    "time_unit": "no time lacks its unit",
    "date_order": "no dates are read",
    "repeats": "no rows of a wound share a time",
}


def table_options() -> dict[str, str]:
    """By name, what each option of `inspect`, the readers and the fits says about a table."""
    return dict(READING_OPTIONS)


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


class Pick(NamedTuple):
    """Rows that have one of these values in this column."""

    column: str
    values: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.column}={','.join(self.values)}"


def _each(given: object) -> list[object]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def picks_of(where: object, option: str = "--where") -> list[Pick]:
    """From "A=1", ["A=1", "B=2"] or {"A": [1, 2]}. Values of one column add up."""
    values: dict[str, list[object]] = {}
    if isinstance(where, Mapping):
        values = {str(column): _each(value) for column, value in where.items()}
    for text in () if isinstance(where, Mapping) else _each(where):
        column, equals, value = (part.strip() for part in str(text).partition("="))
        if not (column and equals and value):
            raise InputError(f"{option} {text} names no column and value. Write {option} COLUMN=VALUE.")
        values.setdefault(column, []).append(value)
    return [Pick(column, tuple(map(str, some))) for column, some in values.items()]


class Options:
    """The options of one reading, checked. `given` and `peek` only look, and `text` and `take` use them."""

    def __init__(self, options: Mapping[str, object]) -> None:
        for name in options:
            if name not in READING_OPTIONS:
                raise unknown_name("argument", name, READING_OPTIONS)
        self.given = {name: value for name, value in options.items() if value is not None}
        self.picks = picks_of(self.given.get("where", ()))
        self.pool = self.given.get("pool", False)
        self.until = to_positive(self.given["until"], "d", "until") if "until" in self.given else math.inf
        self._unused = self.given.keys() - {"where", "pool", "decimal"}
        self.picked_by: set[str] = set()  # The picks' columns that some table has.
        self._given_as: dict[str, str] = {}
        for name, allowed in (
            ("repeats", ("add", "average")),
            ("pool", (True, False)),
            ("decimal", (".", ",")),
            ("date_order", ("dmy", "mdy")),
        ):
            if self.given.get(name, allowed[0]) not in allowed:
                raise InputError(
                    f"{flag(name)} {self.given[name]} is not known. Give {allowed[0]} or {allowed[1]}"
                )

    def take(self, name: str) -> object:
        self._unused.discard(name)
        return self.given.get(name)

    def peek(self, name: str) -> str | None:
        return ",".join(map(str, _each(self.given[name]))) if name in self.given else None

    def text(self, name: str) -> str | None:
        self._unused.discard(name)
        return self.peek(name)

    def treat_as(self, others: Mapping[str, str]) -> None:
        """For two options that mean the same in this kind of table."""
        for name, other in others.items():
            if name in self.given and other not in self.given:
                self.given[other], self._given_as[other] = self.given.pop(name), name
                self._unused = self._unused - {name} | {other}

    def check_used(self, place: str) -> None:
        unused, self._unused = sorted(self._unused), set()
        for name in unused:
            if name not in _NEEDLESS and str(self.given[name]) != "none":
                raise InputError(
                    f"{flag(self._given_as.get(name, name))} does not apply to {place}. Drop it, or check "
                    "the file."
                )
        for name in _NEEDLESS.keys() & unused:
            warn_needless(flag(name), _NEEDLESS[name])
