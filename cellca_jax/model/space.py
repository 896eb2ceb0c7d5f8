"""Two dimensions or three, and the words and units that go with them.

The code says square and area for both. In three dimensions they mean a cube and its volume.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

AXIS_NAMES = ("x", "y", "z")


class Space(NamedTuple):
    axes: int
    square: str
    size: str  # Of a cell.
    full: str  # The name, among a behaviour's values, of what a square can hold.
    neighbours: tuple[int, int]  # The straight moves, and all.
    power: str

    @property
    def axis_names(self) -> tuple[str, ...]:
        return AXIS_NAMES[: self.axes]

    @property
    def unit(self) -> str:
        """Of a size."""
        return f"µm{self.power}"

    @property
    def density_unit(self) -> str:
        return f"cells/mm{self.power}"

    @property
    def per_mm(self) -> float:
        """µm² in a mm², or µm³ in a mm³."""
        return 1e3**self.axes

    def full_size(self, a_max: float) -> float:
        """What a square can hold."""
        return a_max if self.axes == 2 else a_max * math.sqrt(a_max)

    def ball(self, radius: float) -> float:
        """The size of a disc or a ball."""
        return math.pi * radius**2 * (1 if self.axes == 2 else radius * 4 / 3)

    def radius(self, size: float) -> float:
        """The inverse of `ball`."""
        return math.sqrt(size / math.pi) if self.axes == 2 else math.cbrt(size / self.ball(1))

    def said(self, text: str) -> str:
        """A name, a header, a label or a unit that was written for a plane."""
        for flat, solid in _IN_THREE_DIMENSIONS if self.axes == 3 else ():
            text = text.replace(flat, solid)
        return text


FLAT = Space(2, "square", "area", "a_max", (4, 8), "²")
SOLID = Space(3, "cube", "volume", "volume max", (6, 26), "³")
SPACES = {space.axes: space for space in (FLAT, SOLID)}
_IN_THREE_DIMENSIONS = (
    *(("colony_area", "tissue_volume"), ("Colony area", "Tissue volume")),
    *(("area", "volume"), ("Area", "Volume"), ("square", "cube"), ("m2", "m3"), ("m²", "m³")),
)


def in_other_space(name: str, known: Collection[str]) -> str | None:
    """The known name that says area where this one says volume, or the other way round."""
    return next((one for one in known if SOLID.said(one) == SOLID.said(name)), None)
