"""Fitting into a folder, which a search keeps its checkpoints in."""

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.fit import Fit
from cellca_jax.ensemble.planning.plan import FORMAT_VERSION, Settings
from cellca_jax.errors import CellcaWarning, ClusterError, InputError, LimitError
from cellca_jax.files.atomic import write_text
from cellca_jax.storage.batches import FolderStore, remove_batches
from cellca_jax.storage.checkpoints import Checkpoints, Manifest, differences
from cellca_jax.storage.claiming import Claim, Destination, Mismatch, Request, claimed
from cellca_jax.storage.figures import Painter
from cellca_jax.storage.fit_files import FIT_FILES, write_fit
from cellca_jax.storage.inventory import FIT, Inventory
from cellca_jax.storage.run_folder import RUN_FILES

CHECKSUM = "the data's checksum"
AS_FORMAT_2 = "begun in format 1 or 2"  # Those thinned curves and shared out runs in another way.
# With what earlier formats, which lack them, go on with.
_KEPT_UNLESS_GIVEN = {
    "seed": None,
    "simulations": None,
    "by_kalman": False,
    "method": "search",
    AS_FORMAT_2: True,
}


class FolderWaves:
    """Each wave of a search in a folder of its own, so that the same call carries on where it stopped."""

    def __init__(self, checkpoints: Checkpoints) -> None:
        self._checkpoints = checkpoints

    def store(self, wave: int) -> FolderStore:
        return FolderStore(self._checkpoints.prepare(f"wave-{wave}"))

    def decided(self, wave: int, decide: Callable[[], Floats]) -> Floats:
        """Decide once where a wave runs. Another machine might round otherwise than the saved runs."""
        path = self._checkpoints.prepare(f"wave-{wave}") / "place.json"
        inventory = Inventory(path.parent)
        with suppress(OSError, ValueError, TypeError):
            if not inventory.has_changed(path.name):
                return np.array(json.loads(path.read_text(encoding="utf-8")), float)
        if path.exists():
            warnings.warn(f"{path} is damaged, so its wave is done again.", CellcaWarning, stacklevel=2)
        remove_batches(path.parent)
        place = decide()
        write_text(path, json.dumps(place.tolist()))
        inventory.add(FIT, [path])
        return place


def _kept(saved: Manifest) -> Settings:
    return {name: saved.settings.get(name, earlier) for name, earlier in _KEPT_UNLESS_GIVEN.items()}


def _going_on(saved: Manifest, settings: Settings, earlier: Callable[[], Settings]) -> Settings:
    return _kept(saved) | settings | (earlier() if _kept(saved)[AS_FORMAT_2] else {})


@contextmanager
def _claimed(
    out: Destination, overwrite: bool, settings: Settings, earlier: Callable[[], Settings] = dict
) -> Iterator[Claim]:
    def compare(saved: Manifest) -> Mismatch:
        if saved.settings.get("fit") != settings["fit"]:
            return Mismatch({"fit": ""})
        changes = differences(_kept(saved) | saved.settings, _going_on(saved, settings, earlier))
        if saved.settings["format_version"] == 1:  # It rounded otherwise when it converted units.
            changes.pop(CHECKSUM, None)
        return Mismatch(changes)

    with claimed(Request(out, overwrite, (*FIT_FILES[::-1], *RUN_FILES), compare)) as claim:
        yield claim


def fit_into_folder(compute: Callable[[], Fit], out: Destination, overwrite: bool, painter: Painter) -> Fit:
    """For a fit that is quick, and keeps no checkpoints."""
    with _claimed(out, overwrite, {"fit": "quick"}) as claim:
        fit = write_fit(claim.folder, compute(), painter)
        claim.checkpoints.discard()
        return fit


def search_into_folder(
    search: Callable[[Settings, FolderWaves], Fit],
    settings: Settings,
    usual: Settings,
    earlier: Callable[[], Settings],
    out: Destination,
    overwrite: bool,
    painter: Painter,
) -> Fit:
    """`search` takes its seed, method and effort: as given, else the folder's, else the `usual`.

    `earlier` gives the settings that formats 1 and 2 had otherwise for the same fit.
    """
    settings = {"format_version": FORMAT_VERSION, **settings}
    with _claimed(out, overwrite, settings, earlier) as claim:
        settings = _going_on(claim.saved, settings, earlier) if claim.saved else usual | settings
        claim.begin(Manifest(settings, settings["device"], finished=False))
        try:
            fit = search(settings, FolderWaves(claim.checkpoints))
        except (InputError, LimitError) as error:
            # The same settings would fail again, so the folder is left free.
            if not isinstance(error, ClusterError):
                claim.checkpoints.discard()
            raise
        write_fit(claim.folder, fit, painter)
        claim.checkpoints.discard()
        return fit
