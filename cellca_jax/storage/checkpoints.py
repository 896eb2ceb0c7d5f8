"""A folder's unfinished work, and the settings that it belongs to."""

import shutil
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, cast

from cellca_jax.ensemble.planning.plan import FORMAT_VERSION, Plan, Settings, check_format
from cellca_jax.errors import CellcaWarning
from cellca_jax.files.atomic import remove_drafts, write_text, writing_to
from cellca_jax.files.checksums import read_sealed_json, sealed_json
from cellca_jax.model.parameters import Parameters
from cellca_jax.storage.batches import FolderStore, remove_batches


class Manifest(NamedTuple):
    """`point_numbers` are those under which the points of a sweep that has grown are saved."""

    settings: Settings
    device: str
    finished: bool
    point_numbers: tuple[int, ...] = ()
    inputs: Mapping[str, str] | None = None

    @property
    def is_of_a_fit(self) -> bool:
        return "fit" in self.settings

    def plan(self) -> Plan:
        return Plan.from_settings({"point_numbers": self.point_numbers, **self.settings}, self.inputs or {})


def differences(saved: Mapping[str, object], asked: Mapping[str, object]) -> dict[str, str]:
    """By name, how two sets of settings differ. Those of an earlier format mean the same today."""
    found: dict[str, str] = {}
    for name in {**saved, **asked}:
        # A setting that came later is None by default, and missing from an earlier release's folder.
        there, here = ("not set" if some.get(name) is None else some[name] for some in (saved, asked))
        if name == "parameters" and isinstance(there, Mapping) and isinstance(here, Mapping):
            there, here = (
                Parameters().model_dump() | dict(some) for some in (there, here)
            )  # Format 1 has fewer.
        if isinstance(there, Mapping) and isinstance(here, Mapping):
            found |= differences(there, here)
            if there == here and list(there) != list(here) and name in ("vary", "types", "fields"):
                found[name] = f"the {'varied names' if name == 'vary' else name} are in another order"
        elif there != here and name != "format_version":
            found[name] = f"{name} is {str(there)[:60]} there and {str(here)[:60]} here"
    return found


class Checkpoints:
    """The `checkpoints` subfolder: a manifest, and the batches of a run or the waves of a fit."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "checkpoints"
        self._manifest = self.path / "manifest.json"

    def manifest(self) -> Manifest | None:
        try:
            manifest = Manifest(**cast(Settings, read_sealed_json(self._manifest)))
            # What has no checksum must at least be whole.
            if (version := manifest.settings["format_version"]) <= FORMAT_VERSION:
                _ = manifest.settings["seed"], manifest.is_of_a_fit or manifest.plan()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (ValueError, TypeError, KeyError, AttributeError):
            message = f"{self._manifest} is damaged, so the checkpoints beside it cannot be used."
            warnings.warn(message, CellcaWarning, stacklevel=2)
            return None
        check_format(version, self._manifest)
        return manifest

    def prepare(self, subfolder: str = "") -> Path:
        """For writing."""
        with writing_to(self.path):
            (self.path / subfolder).mkdir(parents=True, exist_ok=True)
            remove_drafts(self.path / subfolder)
        return self.path / subfolder

    def note(self, manifest: Manifest) -> None:
        self.prepare()
        fields = {name: value for name, value in manifest._asdict().items() if value not in ((), None)}
        write_text(self._manifest, sealed_json(fields))

    def reopen(self) -> None:
        """After an interruption, the same command must carry on, though nothing is left to compute."""
        if manifest := self.manifest():
            self.note(manifest._replace(finished=False))

    def store(self, plan: Plan) -> FolderStore:
        return FolderStore(self.path, plan)

    def has_batches(self) -> bool:
        return any(self.path.rglob("batch-*.npz"))

    def drop_batches(self) -> None:
        """Only our own files go: a user may have put others here."""
        with writing_to(self.path):
            remove_drafts(self.path)
            remove_batches(self.path)
            for path in self.path.glob("wave-[0-9]*"):
                shutil.rmtree(path)

    def discard(self) -> None:
        self.drop_batches()
        self._manifest.unlink(missing_ok=True)
        with suppress(OSError):
            self.path.rmdir()
