"""Files that stay open behind a lazily loaded result, and can let go of their name."""

import io
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO, TYPE_CHECKING

from cellca_jax.errors import InputError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_open: "weakref.WeakSet[MovableFile]" = weakref.WeakSet()


def _identity(file: IO[bytes]) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns


class MovableFile(io.RawIOBase):
    """It reads what the file held when it was opened, even after the file has been replaced."""

    def __init__(self, path: Path) -> None:
        self._file: IO[bytes] | None = None
        self.path: Path | None = path.resolve()
        self._position, self._lock = 0, threading.RLock()
        self._file = path.open("rb", buffering=0)
        self._identity = _identity(self._file)
        _open.add(self)

    def _opened(self) -> IO[bytes]:
        if self._file is None:
            assert self.path is not None
            file = self.path.open("rb", buffering=0)
            if _identity(file) != self._identity:
                file.close()
                raise InputError(f"{self.path} was replaced after its result was closed. Load it again.")
            self._file = file
        self._file.seek(self._position)
        return self._file

    def __reduce__(self) -> tuple[Callable[[Path], "MovableFile"], tuple[Path]]:
        if self.path is None:
            raise TypeError("This result's file has been replaced. Call .load() on the result first.")
        return MovableFile, (self.path,)

    def __deepcopy__(self, memo: dict[int, object]) -> "MovableFile":
        return self

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = (
            offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._identity[0]}[whence]
        )
        return self._position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view, count = memoryview(buffer).cast("B"), 0
        with self._lock:
            file = self._opened()
            while count < len(view) and (content := file.read(len(view) - count)):
                view[count : count + len(content)] = content
                count += len(content)
            self._position += count
        return count

    def move_away(self) -> None:
        """Go on with a private copy."""
        with self._lock:
            if self._file is not None:
                copy = tempfile.TemporaryFile()  # noqa: SIM115
                self._file.seek(0)
                shutil.copyfileobj(self._file, copy)
                self._file.close()
                self._file, self.path = copy, None

    def release(self) -> None:
        """Close the file until it is read again, as xarray does."""
        with self._lock:
            if self._file is not None and self.path is not None:
                self._file.close()
                self._file = None

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        super().close()


def let_go_of(path: Path) -> None:
    for file in [file for file in _open if file.path == path.resolve() and not file.closed]:
        file.move_away()
