"""Where records wait until the result is assembled. `storage.batches` keeps them in files."""

from typing import Protocol

from cellca_jax.ensemble.planning.plan import RunKey
from cellca_jax.ensemble.record import Record, Records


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
