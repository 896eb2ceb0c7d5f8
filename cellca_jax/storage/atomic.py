"""Writing a file so that it is either whole or absent, whatever stops the process."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cellca_jax.errors import CellcaError

_DRAFT_PREFIX = ".draft-"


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


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a draft's path, and give the draft its real name once it is on disk."""
    draft = path.with_name(f"{_DRAFT_PREFIX}{os.getpid()}-{path.name}")
    with writing_to(path.parent):
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def remove_drafts(folder: Path) -> None:
    """Clear what a killed process left. The caller must hold the folder's lock."""
    for draft in folder.glob(f"{_DRAFT_PREFIX}*"):
        draft.unlink()
