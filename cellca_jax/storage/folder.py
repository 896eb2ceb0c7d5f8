"""An output folder: who may write to it, and which plan its unfinished work belongs to."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from cellca_jax.ensemble.planning.plan import check_format
from cellca_jax.errors import InputError
from cellca_jax.storage.atomic import remove_drafts, write_text, writing_to

RESULT, CONFIG = "result.nc", "config.toml"
RUN_FILES = (CONFIG, "replicas.csv", "summary.csv", "overview.png", RESULT)


class FolderTaken(InputError):
    """The folder holds other work, or another process."""


class Manifest(NamedTuple):
    """What the checkpoints in a folder belong to."""

    settings: dict[str, Any]
    device: str
    finished: bool


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and hold it. The system frees the lock when the process dies."""
    created = list(takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    lock_file = folder / ".lock"
    lock = filelock.FileLock(lock_file, blocking=False)
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise FolderTaken(
                f"Another process is working in {folder}. Wait for it, or choose another --out."
            ) from None
        except NotImplementedError:
            raise InputError(
                f"The file system of {folder} cannot lock files. Choose another --out."
            ) from None
    try:
        with writing_to(folder):
            remove_drafts(folder)
            # The lock file may be left from before the folder became read-only.
            write_text(folder / ".writable", "")
            (folder / ".writable").unlink()
        yield
    finally:
        with suppress(OSError):
            if created and not any(path != lock_file for path in folder.iterdir()):
                lock_file.unlink()
                for path in created:
                    path.rmdir()
        lock.release()


def differences(saved: Mapping[str, Any], asked: Mapping[str, Any]) -> dict[str, str]:
    """By name, how two sets of settings differ. Those of an earlier format mean the same today."""
    found: dict[str, str] = {}
    for name in {**saved, **asked}:
        there, here = saved.get(name, "not set"), asked.get(name, "not set")
        if isinstance(there, Mapping) and isinstance(here, Mapping):
            found |= differences(there, here)
            if there == here and list(there) != list(here) and name == "vary":
                found[name] = "the varied names are in another order"
        elif there != here and name != "format_version":
            found[name] = f"{name} is {str(there)[:60]} there and {str(here)[:60]} here"
    return found


class Checkpoints:
    """The `checkpoints` subfolder: a manifest, and the files of a FolderStore."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "checkpoints"
        self._manifest = self.path / "manifest.json"

    def manifest(self) -> Manifest | None:
        try:
            manifest = Manifest(**json.loads(self._manifest.read_text(encoding="utf-8")))
            check_format(manifest.settings["format_version"], self._manifest)
        except InputError:
            raise
        except (OSError, ValueError, TypeError, KeyError):
            return None
        return manifest

    def note(self, manifest: Manifest) -> None:
        with writing_to(self.path):
            self.path.mkdir(exist_ok=True)
        write_text(self._manifest, json.dumps(manifest._asdict()))

    def drop_batches(self) -> None:
        """Only our own files go: a user may have put others here."""
        with writing_to(self.path):
            remove_drafts(self.path)
            for path in self.path.glob("batch-*.npz"):
                path.unlink()
            for path in self.path.glob("wave-[0-9]*"):
                shutil.rmtree(path)

    def discard(self) -> None:
        self.drop_batches()
        self._manifest.unlink(missing_ok=True)
        with suppress(OSError):
            self.path.rmdir()
