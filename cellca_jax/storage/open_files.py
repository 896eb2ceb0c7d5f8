"""Files that stay open behind a lazily loaded result, and can let go of their name."""

import io
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_open: "weakref.WeakSet[MovableFile]" = weakref.WeakSet()


class MovableFile(io.RawIOBase):
    """It reads what the file held when it was opened, even after the file has been replaced."""

    def __init__(self, path: Path) -> None:
        self._file: IO[bytes] | None = None
        self.path: Path | None = path.resolve()
        self._position, self._lock = 0, threading.Lock()
        self._file = path.open("rb", buffering=0)
        _open.add(self)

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
        assert self._file is not None
        with self._lock:
            self._file.seek(self._position)
            self._position = self._file.seek(offset, whence)
        return self._position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        assert self._file is not None
        view = memoryview(buffer).cast("B")
        with self._lock:
            self._file.seek(self._position)
            count = 0
            while count < len(view) and (content := self._file.read(len(view) - count)):
                view[count : count + len(content)] = content
                count += len(content)
            self._position += count
        return count

    def move_away(self) -> None:
        """Go on with a private copy."""
        assert self._file is not None
        with self._lock:
            copy = tempfile.TemporaryFile()  # noqa: SIM115
            self._file.seek(0)
            shutil.copyfileobj(self._file, copy)
            self._file.close()
            self._file, self.path = copy, None

    def close(self) -> None:
        _open.discard(self)
        if self._file is not None:
            self._file.close()
        super().close()


def let_go_of(path: Path) -> None:
    for file in [file for file in _open if file.path == path.resolve()]:
        file.move_away()
