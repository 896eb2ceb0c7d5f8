"""Where records wait until the result is assembled: in memory, or in files that survive a kill."""

import secrets
import threading
import zipfile
import zlib
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from cellca_jax.ensemble.planning.plan import RunKey
from cellca_jax.ensemble.record import Record, Records
from cellca_jax.storage.atomic import atomic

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


class Store(Protocol):
    def put(self, records: Records) -> None: ...
    def get(self, key: RunKey, with_tissue: bool = True) -> Record | None: ...


class MemoryStore:
    def __init__(self) -> None:
        self._records: Records = {}

    def put(self, records: Records) -> None:
        self._records.update(records)

    def get(self, key: RunKey, with_tissue: bool = True) -> Record | None:
        return self._records.get(key)


def _read(path: Path, with_tissue: bool = True) -> Records:
    """A damaged file holds nothing, so its replicas are simply run again. Zip checksums find it."""
    by_run: dict[RunKey, dict[str, Any]] = defaultdict(dict)
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            for entry in archive.files:
                point, replica, name = entry.split("/")
                if with_tissue or not name.startswith("tissue."):
                    by_run[int(point), int(replica)][name] = archive[entry]
        return {key: Record.from_arrays(arrays) for key, arrays in by_run.items()}
    except _DAMAGE:
        return {}


class FolderStore:
    """A file per batch. Files are numbered, and the latest that holds a replica counts."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._file_of: dict[RunKey, str] = {}
        self._recent: dict[tuple[str, bool], Records] = {}
        names = sorted(path.name for path in folder.glob("batch-[0-9]*-*.npz"))
        for name in names:
            self._file_of |= dict.fromkeys(_read(folder / name), name)
        self._uses = Counter(self._file_of.values())
        self._number = int(names[-1].split("-")[1]) if names else 0

    def put(self, records: Records) -> None:
        arrays: dict[str, Any] = {
            f"{point}/{replica}/{name}": values
            for (point, replica), record in records.items()
            for name, values in record.to_arrays().items()
        }
        with self._lock:
            self._number += 1
            name = f"batch-{self._number:09d}-{secrets.token_hex(2)}.npz"
            with atomic(self._folder / name) as draft:
                np.savez(draft, **arrays)
            self._uses[name] = len(records)
            for key in records:
                self._release(self._file_of.get(key))
                self._file_of[key] = name

    def _release(self, name: str | None) -> None:
        if name is not None:
            self._uses[name] -= 1
            if not self._uses[name]:
                (self._folder / name).unlink(missing_ok=True)

    def get(self, key: RunKey, with_tissue: bool = True) -> Record | None:
        """The living cells are most of a file, and a result does not need them."""
        with self._lock:
            name = self._file_of.get(key)
            if name is None:
                return None
            # Replicas are asked for in order, so one file at a time is enough to hold.
            if (name, with_tissue) not in self._recent:
                self._recent = {(name, with_tissue): _read(self._folder / name, with_tissue)}
            return self._recent[name, with_tissue].get(key)
