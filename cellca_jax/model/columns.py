"""What a cell carries besides its square and its area.

Layouts, checkpoints and results take columns along without knowing their names. Each variable of a model is
a further one.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_TYPES, MOST_STAGES = 8, 200
NOTHING = -1


class Column(NamedTuple):
    name: str
    dtype: str
    label: str
    unit: str = ""
    start: float = 0  # Of seeded cells.
    at_division: float | None = None  # Of both daughters. With None they keep their mother's.
    at_switch: float | None = None
    bounds: tuple[float, float] | None = None  # All that it can be. Without them, no formula can name it.
    is_listed: bool = True  # In a result's tables of cells.

    def at_start(self, cells: int) -> NDArray[np.number]:
        """Until a cell dies, each one's place in the list is its line."""
        return (
            np.arange(cells, dtype=self.dtype)
            if self.name == LINE.name
            else np.full(cells, self.start, self.dtype)
        )


TYPE = Column("type", "int16", "Type, by its place among the model's")
STAGE = Column(
    "stage", "int16", "Stage of the cell cycle", at_division=0, at_switch=0, bounds=(0, MOST_STAGES - 1)
)
HEADING = Column("heading", "int16", "Last move", start=NOTHING, at_division=NOTHING, is_listed=False)
# Of tracked cells.
LINE = Column("line", "int32", "Line of the cell")
LAPS = Column("laps", "int32", "What periodic edges have taken off its place", is_listed=False)
# What has happened since cells were counted for the maps, so that each can still count itself.
STRAYED = Column("strayed", "int16", "Its moves since the count", is_listed=False)
COUNTED_AS = Column("counted_as", "int16", "Its type at the count", start=NOTHING, is_listed=False)

COLUMNS = [TYPE, STAGE, HEADING, LINE, LAPS, STRAYED, COUNTED_AS]


def set_at(event: Literal["at_division", "at_switch"], columns: Iterable[Column]) -> dict[str, float]:
    """By name, the values that an event gives."""
    return {one.name: getattr(one, event) for one in columns if getattr(one, event) is not None}
