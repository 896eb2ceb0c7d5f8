"""Checksums, by which damage to a file is noticed."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import IO

_MARK, _BLOCK = b"[cellca sha256]", 2**22
_SEAL_BYTES = 2 * len(_MARK) + 64
_TEXTS = (".csv", ".json", ".toml")


def _digest(file: IO[bytes], size: int) -> bytes:
    file.seek(0)
    digest = hashlib.sha256()
    for start in range(0, size, _BLOCK):
        digest.update(file.read(min(_BLOCK, size - start)))
    return digest.hexdigest().encode()


def _seal_of(file: IO[bytes]) -> tuple[int, bytes | None]:
    """Where it starts, and what it says. One of its two marks is enough, as the other may be damaged."""
    start = file.seek(max(0, file.seek(0, 2) - _SEAL_BYTES))
    tail = file.read()
    return start, tail if tail.startswith(_MARK) or tail.endswith(_MARK) else None


def seal(path: Path) -> None:
    """Append the file's checksum. HDF5 ignores what follows its own end, and the file can travel alone."""
    with path.open("r+b") as file:
        digest = _digest(file, file.seek(0, 2))
        file.write(_MARK + digest + _MARK)


def has_broken_seal(path: Path) -> bool:
    with path.open("rb") as file:
        size, found = _seal_of(file)
        return found is not None and found != _MARK + _digest(file, size) + _MARK


def checksum(path: Path) -> str:
    """Of a text, it stays the same if Windows or git changes the line ends."""
    if path.suffix not in _TEXTS:
        with path.open("rb") as file:
            sealed = _seal_of(file)[1]
            found = sealed[len(_MARK) : -len(_MARK)] if sealed else _digest(file, file.tell())
            return found.decode("latin-1")
    digest = hashlib.sha256()
    with path.open(encoding="utf-8-sig", errors="surrogateescape") as text:
        while lines := text.readlines(_BLOCK):
            digest.update(("".join(lines).removesuffix("\n") + "\n").encode(errors="surrogateescape"))
    return digest.hexdigest()


def _checksum_of(fields: Mapping[str, object]) -> str:
    return hashlib.sha256(json.dumps(fields).encode()).hexdigest()


def sealed_json(fields: Mapping[str, object]) -> str:
    return json.dumps({**fields, "sha256": _checksum_of(fields)})


def read_sealed_json(path: Path) -> dict[str, object]:
    """It raises a ValueError if the file is damaged. Those of formats 1 and 2 have no checksum."""
    fields = dict(json.loads(path.read_text(encoding="utf-8-sig")))
    if (stated := fields.pop("sha256", None)) not in (None, _checksum_of(fields)):
        raise ValueError(stated)
    return fields
