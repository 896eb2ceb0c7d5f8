"""Writing files so that each is either whole or absent, whatever stops the process."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from cellca_jax.errors import CellcaError
from cellca_jax.files.open_files import let_go_of

_DRAFT_PREFIX = ".draft-"
# Virus scanners and indexers hold a file for a moment.
_PAUSES = (0, 0.05, 0.2, 0.5, 1.0)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn a failed write into a message."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else "the write failed"
        raise CellcaError(
            f"Cannot write to {folder}: {reason}. "
            "Make room or choose another folder, then repeat the command."
        ) from error


def despite_readers(path: Path, change: Callable[[], object]) -> None:
    """Windows neither replaces nor deletes a file that is open."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            change()
            return
        let_go_of(path)
        time.sleep(pause)
    try:
        change()
    except PermissionError as error:
        if not path.is_file():
            raise
        raise CellcaError(
            f"{path} cannot be replaced: it is open in another program, or read-only. "
            "Close it there, then repeat the command."
        ) from error


@contextmanager
def drafted(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Yield drafts in one folder. They get their real names, in order, only once all are on disk."""
    drafts = [path.with_name(f"{_DRAFT_PREFIX}{os.getpid()}-{path.name}") for path in paths]
    with writing_to(paths[0].parent):
        try:
            yield drafts
            for draft in drafts:
                with draft.open("rb+") as file:
                    os.fsync(file.fileno())
            # Renaming a file to its own name changes nothing, but fails wherever replacing it would.
            for path in filter(Path.is_file, paths if paths[1:] else ()):
                despite_readers(path, partial(os.replace, path, path))
            for draft, path in zip(drafts, paths, strict=True):
                despite_readers(path, partial(draft.replace, path))
        finally:
            for draft in drafts:
                with suppress(FileNotFoundError, PermissionError):
                    draft.unlink()


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a draft's path, and give the draft its real name once it is on disk."""
    with drafted([path]) as (draft,):
        yield draft


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def remove(path: Path) -> None:
    despite_readers(path, partial(path.unlink, missing_ok=True))


def remove_drafts(folder: Path) -> None:
    """Clear what a killed process left. The caller must hold the folder's lock."""
    for draft in folder.glob(f"{_DRAFT_PREFIX}*"):
        remove(draft)
