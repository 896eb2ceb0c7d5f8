"""Taking a folder for a run, a sweep or a fit: afresh, to carry on in it, or not at all."""

import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from cellca_jax.analysis.results import inputs, settings
from cellca_jax.errors import InputError
from cellca_jax.files.paths import user_path
from cellca_jax.storage.checkpoints import Checkpoints, Manifest
from cellca_jax.storage.inventory import MARKERS
from cellca_jax.storage.locking import FolderTaken, locked
from cellca_jax.storage.netcdf import RESULT, open_netcdf

_REMEDY = "Choose another --out, or add --overwrite to replace it."


class FirstFree(NamedTuple):
    """The first of `stem`, `stem-2`, ... that is new, or holds this very work unfinished."""

    stem: Path


Destination = str | os.PathLike[str] | FirstFree


class Mismatch(NamedTuple):
    """Of the work that is asked for with the work that a folder holds."""

    changes: dict[str, str]  # By name. Work of another kind needs no description.
    only_adds: bool = False


class Request(NamedTuple):
    out: Destination
    overwrite: bool
    files: tuple[str, ...]  # With any of these, the folder is in use.
    compare: Callable[[Manifest], Mismatch]
    extend: bool = False
    takes_finished: bool = False  # Whether the same work, found finished, is an answer.
    others: tuple[str, ...] = MARKERS  # So it is with these, which are of other work.


class Claim(NamedTuple):
    """`saved` is the work to carry on, or None to start afresh."""

    folder: Path
    saved: Manifest | None = None
    is_finished: bool = False

    @property
    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.folder)

    def begin(self, manifest: Manifest) -> None:
        if self.saved is None:
            self.checkpoints.discard()
        self.checkpoints.note(manifest)


def _saved(folder: Path, request: Request) -> Manifest | None:
    manifest = Checkpoints(folder).manifest()
    if manifest is None and request.extend and (folder / RESULT).exists():
        with open_netcdf(folder / RESULT) as result:
            return Manifest(settings(result), result.attrs["device"], finished=True, inputs=inputs(result))
    return manifest


def _judge(folder: Path, request: Request) -> Claim:
    saved = _saved(folder, request)
    if saved is None:
        if request.extend:
            raise InputError(
                f"There is no run in {folder} to extend. Give its folder with --out, or drop --extend."
            )
        for name in () if request.overwrite else (*request.files, *request.others):
            if (folder / name).exists():
                raise FolderTaken(f"{folder} already holds {name}. {_REMEDY}")
        return Claim(folder)

    changes, only_adds = request.compare(saved)
    is_finished = saved.finished and (folder / RESULT).exists()
    if not changes and not is_finished:
        return Claim(folder, saved)
    if request.overwrite:
        return Claim(folder)
    if not changes:
        is_whole = all((folder / name).exists() for name in request.files)
        if (request.takes_finished or not is_whole) and not isinstance(request.out, FirstFree):
            return Claim(folder, saved, is_finished=True)
        raise FolderTaken(f"{folder} already holds this result. {_REMEDY}")
    if only_adds and request.extend:
        return Claim(folder, saved)
    remedy = "Add --extend to carry it on, or --overwrite to replace it." if only_adds else _REMEDY
    remedy = (
        "--extend can only add days, replicas and points. Choose another --out." if request.extend else remedy
    )
    kind = "a fit" if saved.is_of_a_fit else "a run"
    details = "; ".join(list(changes.values())[:4])
    raise FolderTaken(f"{folder} holds {kind}{details and f' with other settings: {details}'}. {remedy}")


@contextmanager
def claimed(request: Request) -> Iterator[Claim]:
    """The folder stays locked meanwhile."""
    out = request.out
    for number in itertools.count(1):
        if isinstance(out, FirstFree):
            folder = Path(f"{out.stem}-{number}" if number > 1 else out.stem)
        else:
            folder = user_path(out)
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(folder))
                claim = _judge(folder, request)
            except FolderTaken:
                if isinstance(out, FirstFree):
                    continue
                raise
            yield claim
            return
