"""What one replica has produced so far. It is both a checkpoint and, at the end, the result."""

import json
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cellca_jax.arrays import Indices, Named, Stored
from cellca_jax.ensemble.migration import upgraded
from cellca_jax.ensemble.planning.plan import FORMAT_VERSION, RunKey
from cellca_jax.model.observables import SIZES
from cellca_jax.model.tissue import Divisions, Fates, Tissue
from cellca_jax.version import __version__

_SNAPSHOTS = ("maps", "tables", "fates")
_OUTPUTS = ("series", *_SNAPSHOTS)
_NO_STEP = -1


def _under(prefix: str, arrays: Mapping[str, Stored]) -> Named:
    return {f"{prefix}.{name}": values for name, values in arrays.items()}


def _within(prefix: str, arrays: Mapping[str, Stored]) -> Named:
    """The inverse of `_under`."""
    return {
        name[len(prefix) + 1 :]: values for name, values in arrays.items() if name.startswith(prefix + ".")
    }


def _arrays_of(tissue: Tissue) -> Named:
    found: Named = {"position": tissue.position, "area": tissue.area, "dead": np.array(tissue.dead)}
    found |= {"removed": np.array(tissue.removed)} if tissue.removed else {}
    found |= {} if tissue.fields is None else {"fields": tissue.fields}
    fates = tissue.fates._asdict() if tissue.fates else {}
    return (
        found | _under("column", tissue.columns) | _under("fates", fates) | _under("private", tissue.private)
    )


def _tissue_of(arrays: Named) -> Tissue:
    fates, columns, private = (_within(part, arrays) for part in ("fates", "column", "private"))
    tissue = Tissue(
        arrays["position"],
        arrays["area"],
        columns=columns,
        dead=int(arrays["dead"]),
        private=private,
        fields=arrays.get("fields"),
    )
    return tissue._replace(fates=Fates.of(fates) if fates else None, removed=int(arrays.get("removed", 0)))


def _as_table(rows: Sequence[Named]) -> Stored:
    """One array with a field for each name, since to save many small ones takes long."""
    examples = {name: np.asarray(values) for row in (rows[0], rows[-1]) for name, values in row.items()}
    fields = [(name, values.dtype, values.shape) for name, values in examples.items()]
    return np.array([tuple(row.get(name, np.nan) for name in examples) for row in rows], fields)


@dataclass
class Record:
    """Outputs are keyed by the step since time zero, and then by name. See `assembling` for each kind."""

    ticks_per_step: int = 1
    zero_tick: int | None = None  # None during the burn-in.
    step: int = _NO_STEP  # The last step that was passed.
    series: dict[int, Named] = field(default_factory=dict)
    maps: dict[int, Named] = field(default_factory=dict)
    tables: dict[int, Named] = field(default_factory=dict)
    fates: dict[int, Named] = field(default_factory=dict)  # At a run's end.
    anchors: dict[int, Indices] = field(default_factory=dict)  # Positions one lag before an output.
    divisions: Divisions | None = None
    tissue: Tissue | None = None  # Kept only if the run may go on.
    failure: str = ""
    needs_memory: float = 0  # With a failure: the bytes with which another worker might do better.
    origin: int = field(default_factory=lambda: secrets.randbits(62))  # Another if the replica starts over.
    version: str = __version__
    earlier_versions: tuple[tuple[str, int], ...] = ()  # Each with the last step that it computed.

    def copy(self) -> "Record":
        """One that later outputs leave as it is."""
        twin = replace(self)
        for name in (*_OUTPUTS, "anchors"):
            setattr(twin, name, dict(getattr(self, name)))
        return twin

    def after(self, step: int, divisions: int) -> "Record":
        """Without the outputs up to that step, and the first so many divisions."""
        part = replace(
            self,
            divisions=self.divisions and Divisions._make(column[divisions:] for column in self.divisions),
        )
        for name in _OUTPUTS:
            setattr(part, name, {at: values for at, values in getattr(self, name).items() if at > step})
        return part

    def move_to_bins(self, first: int | None, bins: range) -> None:
        """A sweep's size bins widen with its range of a_max. Format 1 does not say which was the `first`."""
        width = next((len(row[SIZES]) for row in self.series.values()), len(bins))
        if width != len(bins):
            if first is None or first < bins.start:
                raise ValueError("The size bins do not match.")
            margins = first - bins.start, bins.stop - first - width
            self.series = {
                step: row | {SIZES: np.pad(row[SIZES], margins)} for step, row in self.series.items()
            }

    def note_fates(self) -> None:
        if self.tissue is not None and self.tissue.fates is not None:
            self.fates[self.step] = self.tissue.fates._asdict()

    def values_of(self, name: str, steps: Sequence[int]) -> Stored:
        """From the series. An earlier release may not have measured it."""
        return np.array([self.series[step].get(name, np.nan) for step in steps])

    def version_at(self, step: int) -> str:
        return next((version for version, last in self.earlier_versions if step <= last), self.version)

    def take_over(self) -> None:
        """Note that this version computes what follows."""
        if self.version != __version__:
            self.earlier_versions += ((self.version, self.step),)
            self.version = __version__

    def to_arrays(self) -> Named:
        """Plain arrays, which are saved without pickling."""
        if self.failure:
            return {"failure": np.array(self.failure)}
        tissue, zero_tick = self.tissue, _NO_STEP if self.zero_tick is None else self.zero_tick
        clock = self.ticks_per_step, zero_tick, self.step, tissue.tick if tissue else 0, *self.series
        arrays = {
            "head": np.array([FORMAT_VERSION, self.origin, *clock], np.int64),
            "versions": np.array(json.dumps([self.version, *self.earlier_versions])),
        }
        if self.series:
            arrays["series"] = _as_table(list(self.series.values()))
        for kind in _SNAPSHOTS:
            for step, named in getattr(self, kind).items():
                arrays |= _under(f"{kind}.{step}", named)
        arrays |= _under("anchors", {str(step): places for step, places in self.anchors.items()})
        arrays |= _under("divisions", self.divisions._asdict() if self.divisions else {})
        return arrays | _under("tissue", _arrays_of(tissue) if tissue else {})

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Stored]) -> "Record":
        if "failure" in arrays:
            return cls(failure=str(arrays["failure"]))
        arrays = upgraded(arrays)
        _, origin, ticks_per_step, zero_tick, step, tick, *steps = arrays["head"].tolist()
        record = cls(ticks_per_step, None if zero_tick == _NO_STEP else zero_tick, step, origin=origin)
        record.version, *earlier = json.loads(str(arrays["versions"]))
        record.earlier_versions = tuple((version, last) for version, last in earlier)
        if steps:
            names = arrays["series"].dtype.names or ()
            rows = zip(steps, arrays["series"].tolist(), strict=True)
            record.series = {step: dict(zip(names, row, strict=True)) for step, row in rows}
        for kind in _SNAPSHOTS:
            for entry, values in _within(kind, arrays).items():
                at, _, name = entry.partition(".")
                getattr(record, kind).setdefault(int(at), {})[name] = values
        record.anchors = {int(step): values for step, values in _within("anchors", arrays).items()}
        if divisions := _within("divisions", arrays):
            record.divisions = Divisions.of(divisions)
        if cells := _within("tissue", arrays):
            record.tissue = _tissue_of(cells)._replace(tick=tick, divisions=record.divisions)
        return record


Records = dict[RunKey, Record]


def joined(parts: Sequence[Record]) -> Record:
    """The inverse of `Record.after`: the last part, with the outputs of all."""
    whole = replace(parts[-1])
    for name in _OUTPUTS:
        setattr(whole, name, {step: values for part in parts for step, values in getattr(part, name).items()})
    if logs := [part.divisions for part in parts if part.divisions]:
        whole.divisions = Divisions(*map(np.concatenate, zip(*logs, strict=True)))
        whole.tissue = whole.tissue and whole.tissue._replace(divisions=whole.divisions)
    return whole
