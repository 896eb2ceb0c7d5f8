"""What a column may hold, to judge by its header."""

from typing import NamedTuple

from cellca_jax.data.quantities import OPEN_SHARE, QUANTITIES, Quantity
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.headers import FRAMES, PER_PIXEL, PIXELS, Header, header_of
from cellca_jax.data.units import conversion_factor, unit_spelled

BY_UNIT, BY_WORD, BY_NAME = 1, 2, 3
VALUE = "value"  # The role of a column whose numbers are taken as they stand.
COUNTED_IN = {"µm²": PIXELS, "µm": PIXELS, "cells/mm²": PER_PIXEL, "d": FRAMES}


class Role(NamedTuple):
    """A column is recognised by its whole name, by one word of it, or by its unit alone."""

    noun: str
    unit: str
    option: str  # With _column, it names the column.
    names: frozenset[str]
    words: frozenset[str]
    never: frozenset[str]
    tolerates: frozenset[str]

    @property
    def unit_option(self) -> str:
        return "position_unit" if self.option in ("x", "y") else f"{self.option}_unit"

    def converts(self, header: Header) -> bool:
        return conversion_factor(header.unit, self.unit) is not None

    def allows_unit(self, unit: str) -> bool:
        """Not if it is known to measure something else."""
        if self.noun == "cell count":
            return unit not in (*COUNTED_IN.values(), "%") and not unit_spelled(unit)
        if unit in COUNTED_IN.values():
            return not self.unit or unit == COUNTED_IN.get(self.unit)
        return not self.unit or not unit_spelled(unit) or conversion_factor(unit, self.unit) is not None

    def left_over(self, header: Header) -> list[str]:
        names_a_time = self.unit == "d" and header.time not in (None, 0)
        return [part for part in header.left_over if part not in self.tolerates] + ["a time"] * names_a_time

    def named_by(self, header: Header) -> int:
        """How well the words match, whatever is left over."""
        if {header.key, header_of(header.name).key} & self.names and not header.has(vocabulary.ERROR):
            return BY_NAME
        if header.has(self.never):
            return 0
        if header.has(self.words):
            return BY_WORD
        # Many things are lengths or speeds, and "min" is seldom minutes.
        is_telling = self.noun in ("area", "density") or (self.noun == "time" and header.text[-1:] in ")]")
        is_telling |= self.noun.startswith("wound") and header.has(vocabulary.WOUND | {"distance"})
        return BY_UNIT * (
            is_telling and (self.converts(header) or header.unit == PER_PIXEL == COUNTED_IN.get(self.unit))
        )

    def fit(self, header: Header) -> int:
        return self.named_by(header) * (self.allows_unit(header.unit) and not self.left_over(header))


def _role(
    noun: str, unit: str, option: str, names: str, words: str = "", never: str = "", also: str = ""
) -> Role:
    errors = vocabulary.ERROR | vocabulary.UNUSABLE_ERROR
    parts = (frozenset(text.split()) for text in (names, words, never, also))
    role = Role(noun, unit, option, *parts)
    return role._replace(never=role.never | errors)


_SHARES = " ".join(vocabulary.SHARE)
# A header that fits one of these shows that its row or its sheet is a table's.
TELLING_ROLES = {
    "area": _role(
        "area",
        "µm²",
        "area",
        "area areas cellarea size cellsize colonyarea colonysize colonyareamean meancolonyarea "
        "bincenter bincentre",
        "area areas",
        "convex bbox bounding box filled marker intensity min max id unit units count n",
    ),
    "time": _role(
        "time",
        "d",
        "time",
        "time t timepoint timeframe timestep frame positiont elapsed elapsedtime tp",
        "time frame timepoint timestep timeframe slice elapsed date datetime timestamp",
        "area division cycle doubling execution exposure interval duration lifetime birth unit units count n",
        "relative rel cumulative",
    ),
    "count": _role(
        "histogram height",
        "",
        "count",
        "count counts n frequency freq cellcount numberofcells cells ncells fraction share density "
        "probability probabilitydensity pdf rho height percent % ofcells %ofcells",
        "frequency",
        also=_SHARES,
    ),
    "low": _role(
        "lower bin edge",
        "µm²",
        "area",
        "binstart binlow binleft binmin binfrom arealow areamin areafrom loweredge",
    ),
    "high": _role(
        "upper bin edge",
        "µm²",
        "area",
        "binend binhigh binright binmax binto areahigh areamax areato upperedge",
    ),
    "density": _role(
        "density",
        "cells/mm²",
        "density",
        "density celldensity",
        "density",
        "integrated optical seeding seeded count n",
    ),
    "radius": _role("radius", "µm", "radius", "radius r distance", "radius distance"),
    "tissue": _role("tissue", "", "tissue", "tissue sample experiment replicate disc well series", "tissue"),
    "daughter": _role(
        "daughter area",
        "",
        "daughter",
        "",
        "daughter daughters child sister",
        "id label frame time x y index track",
    ),
    "mother": _role("mother area", "", "mother", "motherarea parentarea mothersize areamother areaparent"),
    "share": _role(
        "daughter's share", "", "share", "f share fraction daughtershare daughterfraction", also="fraction"
    ),
    "division_time": _role(
        "division time", "d", "time", "divisiontime cycletime tau tau2 τ2 time doublingtime", "time tau"
    ),
    "cell_count": _role("cell count", "", "value", "cellcount count cells n numberofcells", "count"),
    "median_cell_area": _role("median area", "µm²", "value", "mediancellarea", "median area size"),
    "total_cell_area": _role("total area", "µm²", "value", "totalcellarea", "total area"),
    "rms_velocity": _role("velocity", "µm/h", "value", "rmsvelocity", "velocity speed"),
}


def _position(axis: str, line: str) -> Role:
    names = [f"{word}{axis} {axis}{word}" for word in ("", "position", "pos", "centroid", "center", "centre")]
    names += [f"centroid{line}"]
    never = "bbox bounding box min max ellipse velocity speed displacement shift size id"
    return _role(f"{axis} position", "µm", axis, " ".join(names), f"{axis} {axis}m", never)


def _by_own_name(name: str, quantity: Quantity) -> Role:
    noun, unit = ("cell count", "") if quantity.is_count else (quantity.label.lower(), quantity.unit)
    return _role(noun, unit, "value", name.replace("_", ""))


ROLES = {name: _by_own_name(name, quantity) for name, quantity in QUANTITIES.items()} | TELLING_ROLES
ROLES |= {
    VALUE: _role("value", "", "value", "", also=" ".join(vocabulary.TRANSFORMS | vocabulary.SHARE | {"/"})),
    "x": _position("x", "col"),
    "y": _position("y", "row"),
    "wound_area": _role("wound area", "µm²", "value", "woundarea openarea gaparea", "area"),
    "wound_width": _role("wound width", "µm", "value", "woundwidth gapwidth", "width"),
    OPEN_SHARE: _role(
        "wound's share",
        "",
        "value",
        "",
        " ".join(
            {"area", "width", "size", "normalized", "normalised"} | vocabulary.WOUND | vocabulary.CLOSURE
        ),
        also=_SHARES,
    ),
}
