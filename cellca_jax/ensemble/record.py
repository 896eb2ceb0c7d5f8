"""What one replica has produced so far. It is both a checkpoint and, at the end, the result."""

import json
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellca_jax.analysis.snapshot import OBSERVABLES
from cellca_jax.ensemble.planning.plan import RunKey
from cellca_jax.model.tissue import Divisions, Fates, Tissue
from cellca_jax.version import FIRST_VERSION, __version__

Array = NDArray[Any]
_ROWS = ("series", "sizes", "profiles", "types")
_OUTPUTS = ("maps", "corners", "tables", "type_maps", "labels", "fates")
_SNAPSHOTS = (*_OUTPUTS, "anchors")
_OF_CELLS = ("x", "y", "area", "traits", "line")
_NO_STEP = -1


def _columns_of(tissue: Tissue) -> dict[str, Array]:
    dead, fates = (
        np.array(tissue.dead) if tissue.dead else None,
        tissue.fates._asdict() if tissue.fates else {},
    )
    columns = {name: getattr(tissue, name) for name in _OF_CELLS} | {"dead": dead, **fates, **tissue.private}
    return {name: values for name, values in columns.items() if values is not None}


def _tissue_of(columns: Mapping[str, Array]) -> Tissue:
    rest = dict(columns)
    x, y, area, traits, line = (rest.pop(name, None) for name in _OF_CELLS)
    assert x is not None and y is not None and area is not None
    fates = Fates._make(map(rest.pop, Fates._fields)) if Fates._fields[0] in rest else None
    return Tissue(
        x, y, area, traits=traits, dead=int(rest.pop("dead", 0)), line=line, fates=fates, private=rest
    )


@dataclass
class Record:
    """Outputs are keyed by the step since time zero."""

    ticks_per_step: int = 1
    zero_tick: int | None = None  # None during the burn-in.
    step: int = _NO_STEP  # The last step that was passed.
    series: dict[int, Array] = field(default_factory=dict)
    sizes: dict[int, Array] = field(default_factory=dict)
    profiles: dict[int, Array] = field(default_factory=dict)  # Density along x, if the scenario has a wound.
    types: dict[int, Array] = field(default_factory=dict)  # Cells of each type, if the model names any.
    maps: dict[int, Array] = field(default_factory=dict)
    type_maps: dict[int, Array] = field(default_factory=dict)
    corners: dict[int, Array] = field(default_factory=dict)
    tables: dict[int, Array] = field(default_factory=dict)  # Rows: x, y, area, dx, dy.
    labels: dict[int, Array] = field(default_factory=dict)  # Their type, stage and line, if those can differ.
    fates: dict[int, Array] = field(default_factory=dict)  # At a run's end. Rows: those of `Fates`.
    anchors: dict[int, Array] = field(default_factory=dict)  # Positions one lag before an output.
    divisions: Divisions | None = None
    tissue: Tissue | None = None  # Kept only if the run may go on.
    failure: str = ""
    needs_memory: float = 0  # With a failure: the bytes with which another worker might do better.
    origin: int = field(
        default_factory=lambda: secrets.randbits(62)
    )  # Another one if the replica starts over.
    version: str = __version__
    earlier_versions: tuple[tuple[str, int], ...] = ()  # Each with the last step that it computed.

    def copy(self) -> "Record":
        """One that later outputs leave as it is."""
        twin = replace(self)
        for name in (*_ROWS, *_SNAPSHOTS):
            setattr(twin, name, dict(getattr(self, name)))
        return twin

    def after(self, step: int, divisions: int) -> "Record":
        """Without the outputs up to that step, and the first so many divisions."""
        part = replace(
            self,
            divisions=self.divisions and Divisions._make(column[divisions:] for column in self.divisions),
        )
        for name in (*_ROWS, *_OUTPUTS):
            setattr(part, name, {at: values for at, values in getattr(self, name).items() if at > step})
        return part

    def move_to_bins(self, first: int | None, bins: range) -> None:
        """A sweep's size bins widen with its range of a_max. Format 1 does not say which was the `first`."""
        width = len(next(iter(self.sizes.values()), bins))
        if width != len(bins):
            if first is None or first < bins.start:
                raise ValueError("The size bins do not match.")
            margins = first - bins.start, bins.stop - first - width
            self.sizes = {step: np.pad(counts, margins) for step, counts in self.sizes.items()}

    def note_fates(self) -> None:
        if self.tissue is not None and self.tissue.fates is not None:
            self.fates[self.step] = np.array(self.tissue.fates)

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
            "origin": np.array(self.origin),
            "versions": np.array(json.dumps([self.version, *self.earlier_versions])),
        }
        arrays |= {name: np.array(list(rows.values())) for name in _ROWS if (rows := getattr(self, name))}
        for name in _SNAPSHOTS:
            arrays |= {f"{name}.{step}": values for step, values in getattr(self, name).items()}
        if self.divisions is not None:
            arrays |= {f"divisions.{name}": values for name, values in self.divisions._asdict().items()}
        if tissue is not None:
            arrays |= {f"tissue.{name}": values for name, values in _columns_of(tissue).items()}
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
        record.version, record.origin = FIRST_VERSION, int(arrays.get("origin", 0))
        if "versions" in arrays:
            record.version, *earlier = json.loads(str(arrays["versions"]))
            record.earlier_versions = tuple((version, last) for version, last in earlier)
        rows = {name: arrays[name] for name in _ROWS if name in arrays} if steps else {}
        if steps and (
            lacking := len(OBSERVABLES) - rows["series"].shape[1]
        ):  # Format 1 has no wounds and no deaths.
            rows["series"] = np.pad(rows["series"], ((0, 0), (0, lacking)), constant_values=np.nan)
        for name, values in rows.items():
            setattr(record, name, dict(zip(steps, values, strict=True)))
        for name in _SNAPSHOTS:
            setattr(record, name, {int(step): values for step, values in group(name).items()})
        if divisions := group("divisions"):
            record.divisions = Divisions(**divisions)
        if cells := group("tissue"):
            record.tissue = _tissue_of(cells)._replace(tick=tick, divisions=record.divisions)
        return record


Records = dict[RunKey, Record]


def joined(parts: Sequence[Record]) -> Record:
    """The inverse of `Record.after`: the last part, with the outputs of all."""
    whole = replace(parts[-1])
    for name in (*_ROWS, *_OUTPUTS):
        setattr(whole, name, {step: values for part in parts for step, values in getattr(part, name).items()})
    if logs := [part.divisions for part in parts if part.divisions]:
        whole.divisions = Divisions(*map(np.concatenate, zip(*logs, strict=True)))
        whole.tissue = whole.tissue and whole.tissue._replace(divisions=whole.divisions)
    return whole
