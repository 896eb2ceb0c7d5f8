"""Keeping a second process out of a folder."""

import errno
import json
import os
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

import filelock
import psutil

from cellca_jax.errors import InputError
from cellca_jax.files.atomic import remove_drafts, writing_to

_LOCK, _OWNER = ".lock", ".lock-owner"
# What Lustre without the flock option, NFS without its lock daemon, and some FUSE systems answer.
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}
_HEARTBEAT_SECONDS, _STALE_SECONDS = 10, 120


class FolderTaken(InputError):
    """The folder holds other work, or another process."""


def _probe(folder: Path) -> tuple[bool, float]:
    """Whether files can be locked here, and the time by the file server's clock. It fails if read-only."""
    with tempfile.TemporaryFile(dir=folder, prefix=".draft-") as file:
        now = os.fstat(file.fileno()).st_mtime
        try:
            import fcntl

            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except ImportError:  # Windows has locks of its own.
            pass
        except OSError as error:
            return error.errno not in _NO_LOCKS, now
    return True, now


def _process(pid: int) -> list[object]:
    return [socket.gethostname(), pid, round(psutil.Process(pid).create_time())]


def _check_owner(note: Path, now: float) -> None:
    """Remove the note if its process is gone from this machine, or has given no sign of life for long."""
    try:
        age, text = now - note.stat().st_mtime, note.read_text(encoding="utf-8")
    except FileNotFoundError:
        return
    host, is_alive = "another machine", age < _STALE_SECONDS
    with suppress(ValueError, TypeError):  # It may just be being written.
        host, pid, started = json.loads(text)
        if host == socket.gethostname():
            try:
                process = psutil.Process(pid)
                is_alive = (
                    abs(process.create_time() - started) < 2 and process.status() != psutil.STATUS_ZOMBIE
                )
            except psutil.Error:
                is_alive = False
    if is_alive:
        raise FolderTaken(
            f"Another process is working in {note.parent}, on {str(host)[:60]}. Wait for it, or choose "
            f"another --out. If it was killed, wait {_STALE_SECONDS // 60} minutes, or delete {note}."
        )
    note.unlink(missing_ok=True)


@contextmanager
def _owning(note: Path) -> Iterator[None]:
    """Where nothing can be locked, a file says who works here, and is touched while they do."""
    try:
        with note.open("x", encoding="utf-8") as file:
            json.dump(_process(os.getpid()), file)
    except FileExistsError:
        raise _taken(note.parent) from None
    done = threading.Event()

    def beat() -> None:
        while not done.wait(_HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(note)

    threading.Thread(target=beat, name="cellca-lock", daemon=True).start()
    try:
        yield
    finally:
        done.set()
        with suppress(OSError):
            note.unlink()


def _taken(folder: Path) -> FolderTaken:
    return FolderTaken(f"Another process is working in {folder}. Wait for it, or choose another --out.")


def _hold_lock(folder: Path, stack: ExitStack) -> bool:
    try:
        stack.enter_context(filelock.FileLock(folder / _LOCK, blocking=False))
    except filelock.Timeout:
        raise _taken(folder) from None
    except NotImplementedError:
        return False
    return True


def _remove_if_unused(created: list[Path]) -> None:
    with suppress(OSError):
        if created and {path.name for path in created[0].iterdir()} <= {_LOCK}:
            (created[0] / _LOCK).unlink(missing_ok=True)
            for path in created:
                path.rmdir()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and hold it. It is free again when the process dies."""
    created = list(takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    with ExitStack() as stack:
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
            can_lock, now = _probe(folder)
            _check_owner(folder / _OWNER, now)
            held = ExitStack()
            if not (can_lock and _hold_lock(folder, held)):
                held.enter_context(_owning(folder / _OWNER))
            # Windows deletes no file that is held.
            stack.callback(_remove_if_unused, created)
            stack.push(held)
            remove_drafts(folder)
        yield
