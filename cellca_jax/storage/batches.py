"""Records in files that survive a kill.

A `batch` file holds the outputs that are new since the last one, so a replica's record is a chain of parts.
Its living cells are in the `cells` file of the same number, which goes once a later one has taken its place.
"""

import secrets
import threading
import warnings
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.arrays import Named, Stored
from cellca_jax.ensemble.planning.plan import Plan, RunKey
from cellca_jax.ensemble.record import Record, Records, joined
from cellca_jax.errors import CellcaWarning
from cellca_jax.files.atomic import atomic, remove

_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    KeyError,
    NotImplementedError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)
_STATE, _LEVELS = ("tissue.", "anchors."), ".levels"
_USUAL_LEVELS = 2**15  # A table with room for every cell would take twice as long.
_PATTERNS = ("batch-[0-9]*-*.npz", "cells-[0-9]*-*.npz")

Entries = dict[RunKey, Named]


class _End(NamedTuple):
    """How far a replica has come."""

    origin: int
    step: int
    divisions: int

    @classmethod
    def of(cls, record: Record) -> "_End":
        return cls(record.origin, record.step, record.divisions.line.size if record.divisions else 0)


class _Chain(NamedTuple):
    parts: tuple[str, ...]
    cells: str | None
    end: _End

    @property
    def files(self) -> set[str]:
        return {*self.parts, *filter(None, [self.cells])}


def _cells_beside(batch: str) -> str:
    return batch.replace("batch", "cells", 1)


def _packed(state: Mapping[str, Stored]) -> Named:
    """Without loss, in a third of the room: places are small numbers, and many cells have the same area."""
    packed = {}
    for name, values in state.items():
        if values.dtype.kind == "f" and not name.endswith((".area", ".death_area")):
            packed[name] = values
            continue
        if values.dtype.kind == "f":
            values, packed[name + _LEVELS] = pd.factorize(values, size_hint=_USUAL_LEVELS)
        reach = max(int(values.max(initial=0)), -int(values.min(initial=0)))
        packed[name] = values.astype(np.min_scalar_type(reach if name + _LEVELS in packed else -reach - 1))
    return packed


def _unpacked(state: Mapping[str, Stored]) -> Named:
    def whole(name: str, values: Stored) -> Stored:
        if name + _LEVELS in state:
            return state[name + _LEVELS][values]
        return values if values.dtype.kind == "f" else values.astype(np.int32)

    return {name: whole(name, values) for name, values in state.items() if not name.endswith(_LEVELS)}


def _read(path: Path) -> Entries:
    """A damaged file holds nothing, so its replicas are simply run again. Zip checksums find it."""
    by_run: Entries = defaultdict(dict)
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            for entry in archive.files:
                point, replica, name = entry.split("/")
                by_run[int(point), int(replica)][name] = archive[entry]
    except _DAMAGE:
        if path.exists():
            warnings.warn(f"{path} is damaged. What it held is computed again.", CellcaWarning, stacklevel=2)
        return {}
    return by_run


def _write(path: Path, entries: Entries) -> None:
    with atomic(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for (point, replica), arrays in entries.items():
            for name, values in arrays.items():
                with archive.open(f"{point}/{replica}/{name}.npy", "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, np.asarray(values), allow_pickle=False)


def remove_batches(folder: Path) -> None:
    for pattern in _PATTERNS:
        for path in folder.glob(pattern):
            remove(path)


class FolderStore:
    """Without a plan, points are saved under their index, and size bins are taken as they are."""

    def __init__(self, folder: Path, plan: Plan | None = None) -> None:
        self._folder, self._plan, self._bins = folder, plan, plan and plan.size_bins
        self._lock = threading.Lock()
        self._chains: dict[RunKey, _Chain] = {}
        self._recent: dict[str, Entries] = {}
        batches, cells = (sorted(path.name for path in folder.glob(pattern)) for pattern in _PATTERNS)
        self._found = {*batches, *cells}
        for name in batches:
            for key, arrays in _read(folder / name).items():
                with suppress(*_DAMAGE):
                    self._link(key, name, arrays)
        self._uses = Counter(name for chain in self._chains.values() for name in chain.files)
        self._number = max((int(name.split("-")[1]) for name in self._found), default=0)

    def _link(self, key: RunKey, name: str, arrays: Mapping[str, Stored]) -> None:
        """A part that doesn't begin where its chain ends follows a lost one, and is of no use."""
        end, parts = _End.of(Record.from_arrays(arrays)), tuple[str, ...]([name])
        if "after" in arrays:
            chain = self._chains[key]
            if chain.end != (end.origin, *arrays["after"].tolist()):
                return
            end, parts = end._replace(divisions=end.divisions + chain.end.divisions), (*chain.parts, name)
        # Format 1 has the cells in the batch file.
        cells = name if "tissue.x" in arrays else _cells_beside(name)
        self._chains[key] = _Chain(parts, cells if cells in self._found else None, end)

    def _saved_as(self, key: RunKey) -> RunKey:
        return key if self._plan is None else (self._plan.number_of(key[0]), key[1])

    def _new_part(self, key: RunKey, record: Record) -> tuple[Named, tuple[str, ...]]:
        """What is not saved yet, and the files that hold the rest."""
        chain, bins = self._chains.get(key), {"first_bin": np.array(self._bins.start)} if self._bins else {}
        if chain is None or chain.end.origin != record.origin or chain.end.step > record.step:
            return record.to_arrays() | bins, ()
        _, *end = chain.end
        return record.after(*end).to_arrays() | bins | {"after": np.array(end)}, chain.parts

    def put(self, records: Records) -> None:
        with self._lock:
            self._number += 1
            name = f"batch-{self._number:09d}-{secrets.token_hex(2)}.npz"
            outputs: Entries = {}
            states: Entries = {}
            chains = {}
            for key, record in ((self._saved_as(key), record) for key, record in records.items()):
                outputs[key], earlier = self._new_part(key, record)
                state = {
                    entry: outputs[key].pop(entry) for entry in list(outputs[key]) if entry.startswith(_STATE)
                }
                states |= {key: _packed(state)} if record.tissue else {}
                chains[key] = _Chain(
                    (*earlier, name), _cells_beside(name) if record.tissue else None, _End.of(record)
                )
            # The batch file makes the checkpoint count, so it comes last.
            if states:
                _write(self._folder / _cells_beside(name), states)
            _write(self._folder / name, outputs)
            self._replace(chains)

    def _replace(self, chains: Mapping[RunKey, _Chain]) -> None:
        """Files go when no chain needs them, and with them those that a killed process left."""
        doubtful, self._found = self._found, set()
        for key, chain in chains.items():
            before = self._chains[key].files if key in self._chains else set()
            self._uses.update(chain.files - before)
            self._uses.subtract(before - chain.files)
            doubtful |= before - chain.files
            self._chains[key] = chain
        for name in doubtful:
            if not self._uses[name]:
                del self._uses[name]
                with suppress(OSError):  # Someone may be reading it.
                    (self._folder / name).unlink()

    def has_cells(self, key: RunKey) -> bool:
        chain = self._chains.get(self._saved_as(key))
        return chain is not None and chain.cells is not None

    def _part(self, arrays: Mapping[str, Stored]) -> Record:
        record = Record.from_arrays(arrays)
        if self._bins:
            record.move_to_bins(int(arrays["first_bin"]) if "first_bin" in arrays else None, self._bins)
        return record

    def get(self, key: RunKey, with_tissue: bool = True) -> Record | None:
        """The living cells are most of what is saved, and a result does not need them."""
        with self._lock:
            key = self._saved_as(key)
            if (chain := self._chains.get(key)) is None:
                return None
            # Replicas are asked for in order, so the files of one chain are enough to hold.
            self._recent = {name: entries for name, entries in self._recent.items() if name in chain.files}
            for name in (chain.files if with_tissue else set(chain.parts)) - self._recent.keys():
                self._recent[name] = _read(self._folder / name)
            try:
                *earlier, last = (self._recent[name][key] for name in chain.parts)
                is_apart = with_tissue and chain.cells and chain.cells not in chain.parts
                state = _unpacked(self._recent[str(chain.cells)].get(key, {})) if is_apart else {}
                return joined([*map(self._part, earlier), self._part(last | state)])
            except _DAMAGE:
                return None
