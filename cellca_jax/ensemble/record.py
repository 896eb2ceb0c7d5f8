"""What one replica has produced so far. It is both a checkpoint and, at the end, the result."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellca_jax.ensemble.planning.plan import RunKey
from cellca_jax.model.tissue import Divisions, Tissue
from cellca_jax.version import FIRST_VERSION, __version__

Array = NDArray[Any]
_ROWS = ("series", "sizes")
_SNAPSHOTS = ("maps", "corners", "tables", "anchors")
_NO_STEP = -1


@dataclass
class Record:
    """Outputs are keyed by the step since time zero."""

    ticks_per_step: int = 1
    zero_tick: int | None = None  # None during the burn-in.
    step: int = _NO_STEP  # The last step that was passed.
    series: dict[int, Array] = field(default_factory=dict)
    sizes: dict[int, Array] = field(default_factory=dict)
    maps: dict[int, Array] = field(default_factory=dict)
    corners: dict[int, Array] = field(default_factory=dict)
    tables: dict[int, Array] = field(default_factory=dict)  # Rows: x, y, area, dx, dy.
    anchors: dict[int, Array] = field(default_factory=dict)  # Positions one lag before an output.
    divisions: Divisions | None = None
    tissue: Tissue | None = None  # Kept only if the run may go on.
    failure: str = ""
    version: str = __version__
    earlier_versions: tuple[tuple[str, int], ...] = ()  # Each with the last step that it computed.

    def copy(self) -> "Record":
        """One that later outputs leave as it is."""
        twin = replace(self)
        for name in (*_ROWS, *_SNAPSHOTS):
            setattr(twin, name, dict(getattr(self, name)))
        return twin

    def version_at(self, step: int) -> str:
        return next((version for version, last in self.earlier_versions if step <= last), self.version)

    def take_over(self) -> None:
        """Note that this version computes what follows."""
        if self.version != __version__:
            self.earlier_versions += ((self.version, self.step),)
            self.version = __version__

    def to_arrays(self) -> dict[str, Array]:
        """Plain arrays, which are saved without pickling."""
        if self.failure:
            return {"failure": np.array(self.failure)}
        tissue = self.tissue
        clock = [self.ticks_per_step, _NO_STEP if self.zero_tick is None else self.zero_tick, self.step]
        arrays = {
            # Format 1 used the entry after the tick.
            "clock": np.array([*clock, tissue.tick if tissue else 0, 0, *self.series]),
            "versions": np.array(json.dumps([self.version, *self.earlier_versions])),
        }
        arrays |= {name: np.array(list(getattr(self, name).values())) for name in _ROWS}
        for name in _SNAPSHOTS:
            arrays |= {f"{name}.{step}": values for step, values in getattr(self, name).items()}
        if self.divisions is not None:
            arrays |= {f"divisions.{name}": values for name, values in self.divisions._asdict().items()}
        if tissue is not None:
            columns: dict[str, Any] = {"x": tissue.x, "y": tissue.y, "area": tissue.area, "slot": tissue.slot}
            arrays |= {f"tissue.{name}": values for name, values in columns.items() if values is not None}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Record":
        if "failure" in arrays:
            return cls(failure=str(arrays["failure"]))

        def group(prefix: str) -> dict[str, Any]:
            return {
                name.split(".")[1]: values for name, values in arrays.items() if name.startswith(prefix + ".")
            }

        ticks_per_step, zero_tick, step, tick, _, *steps = arrays["clock"].tolist()
        record = cls(ticks_per_step, None if zero_tick == _NO_STEP else zero_tick, step)
        record.version = FIRST_VERSION
        if "versions" in arrays:
            record.version, *earlier = json.loads(str(arrays["versions"]))
            record.earlier_versions = tuple((version, last) for version, last in earlier)
        for name in _ROWS:
            setattr(record, name, dict(zip(steps, arrays[name], strict=True)))
        for name in _SNAPSHOTS:
            setattr(record, name, {int(step): values for step, values in group(name).items()})
        if divisions := group("divisions"):
            record.divisions = Divisions(**divisions)
        if cells := group("tissue"):
            record.tissue = Tissue(**cells, tick=tick, divisions=record.divisions)
        return record


Records = dict[RunKey, Record]
