"""Choosing the folder that a command writes to."""

import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

from cellca_jax.storage.folder import FolderTaken, locked

Claim = TypeVar("Claim")


class FirstFree(NamedTuple):
    """The first of `stem`, `stem-2`, ... that is new, or holds this very work unfinished."""

    stem: Path


Destination = str | os.PathLike[str] | FirstFree


@contextmanager
def claimed(out: Destination, claim: Callable[[Path], Claim]) -> Iterator[tuple[Path, Claim]]:
    """Lock the folder and ask `claim`, which raises FolderTaken if the folder is not to be used."""
    for number in itertools.count(1):
        folder = (
            Path(f"{out.stem}-{number}" if number > 1 else out.stem)
            if isinstance(out, FirstFree)
            else Path(out).expanduser()
        )
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(folder))
                answer = claim(folder)
            except FolderTaken:
                if isinstance(out, FirstFree):
                    continue
                raise
            yield folder, answer
            return
