"""Fitting into a folder, and the files that a fit leaves there."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cellca_jax.calibration.data import Floats
from cellca_jax.calibration.fit import Fit
from cellca_jax.ensemble.planning.plan import FORMAT_VERSION, Settings
from cellca_jax.errors import ClusterError, InputError, LimitError
from cellca_jax.model.parameters import unit_of
from cellca_jax.storage.atomic import drafted, remove, write_text, writing_to
from cellca_jax.storage.batches import FolderStore, remove_batches
from cellca_jax.storage.checkpoints import Checkpoints, Manifest, differences
from cellca_jax.storage.claiming import Claim, Comparison, Destination, Request, claimed
from cellca_jax.storage.config import write_config
from cellca_jax.storage.csv_export import write_csv
from cellca_jax.storage.run_folder import RUN_FILES
from cellca_jax.version import __version__

SUMMARY, PARAMETERS, SAMPLES = "fit.json", "parameters.toml", "samples.csv"
FIGURE, PAIRS = "fit.png", "pairs.png"
CHECKSUM = "the data's checksum"
# The summary comes last, so a folder that has it has all.
_FIT_FILES = (PARAMETERS, FIGURE, SAMPLES, PAIRS, SUMMARY)


class FolderWaves:
    """Each wave of a search in a folder of its own, so that the same call carries on where it stopped."""

    def __init__(self, checkpoints: Checkpoints) -> None:
        self._checkpoints = checkpoints

    def store(self, wave: int) -> FolderStore:
        return FolderStore(self._checkpoints.prepare(f"wave-{wave}"))

    def decided(self, wave: int, decide: Callable[[], Floats]) -> Floats:
        """Decide once where a wave runs. Another machine might round otherwise than the saved runs."""
        path = self._checkpoints.prepare(f"wave-{wave}") / "place.json"
        try:
            return np.array(json.loads(path.read_text(encoding="utf-8")), float)
        except (OSError, ValueError):
            remove_batches(path.parent)
            place = decide()
            write_text(path, json.dumps(place.tolist()))
            return place


def _summary(fit: Fit) -> dict[str, object]:
    return {
        "parameters": {
            name: {**found._asdict(), "unit": unit_of(name)} for name, found in fit.estimates.items()
        },
        "interval": fit.interval,
        "warnings": fit.warnings,
        "notes": fit.notes,
        **fit.details,
        "fit": fit.kind,
        "format_version": FORMAT_VERSION,
        "cellca_jax_version": __version__,
    }


def _write(folder: Path, fit: Fit) -> Fit:
    from cellca_jax.plots import fit_overview, pair_plot

    settings = {
        "format_version": FORMAT_VERSION,
        "scenario": fit.scenario.settings(),
        "parameters": fit.parameters.model_dump(),
    }
    names = [name for name in _FIT_FILES if fit.samples is not None or name not in (SAMPLES, PAIRS)]
    with drafted([folder / name for name in names]) as paths:
        drafts = dict(zip(names, paths, strict=True))
        write_text(drafts[SUMMARY], json.dumps(_summary(fit), indent=2, ensure_ascii=False) + "\n")
        comment = (
            f"`cellca fit {fit.kind}` set {', '.join(fit.estimates)}. To simulate: cellca run {PARAMETERS}"
        )
        write_config(drafts[PARAMETERS], settings, comment)
        figures = {FIGURE: fit_overview(fit)}
        if fit.samples is not None:
            write_csv(drafts[SAMPLES], [fit.samples])
            figures[PAIRS] = pair_plot(fit)
        for name, figure in figures.items():
            figure.savefig(drafts[name], dpi=120, format="png", facecolor="white")
    with writing_to(folder):
        for name in set(_FIT_FILES) - set(names):
            remove(folder / name)
    fit.folder = folder
    return fit


@contextmanager
def _claimed(out: Destination, overwrite: bool, settings: Settings) -> Iterator[Claim]:
    def compare(saved: Manifest) -> Comparison:
        if saved.settings.get("fit") != settings["fit"]:
            return Comparison({"fit": ""})
        changes = differences(saved.settings, {"seed": saved.settings.get("seed"), **settings})
        if saved.settings["format_version"] == 1:  # It rounded otherwise when it converted units.
            changes.pop(CHECKSUM, None)
        return Comparison(changes)

    with claimed(Request(out, overwrite, (*_FIT_FILES[::-1], *RUN_FILES), compare)) as claim:
        yield claim


def fit_into_folder(compute: Callable[[], Fit], out: Destination, overwrite: bool) -> Fit:
    """For a fit that is quick, and keeps no checkpoints."""
    with _claimed(out, overwrite, {"fit": "quick"}) as claim:
        return _write(claim.folder, compute())


def search_into_folder(
    search: Callable[[int, FolderWaves], Fit],
    settings: Settings,
    drawn_seed: int,
    out: Destination,
    overwrite: bool,
) -> Fit:
    """`search` takes the seed: that of the settings, or else the folder's, or else the one that was drawn."""
    settings = {"format_version": FORMAT_VERSION, **settings}
    with _claimed(out, overwrite, settings) as claim:
        settings = {"seed": claim.saved.settings["seed"] if claim.saved else drawn_seed, **settings}
        claim.begin(Manifest(settings, settings["device"], finished=False))
        try:
            fit = search(settings["seed"], FolderWaves(claim.checkpoints))
        except (InputError, LimitError) as error:
            if not isinstance(
                error, ClusterError
            ):  # The same settings would fail again, so the folder is left free.
                claim.checkpoints.discard()
            raise
        _write(claim.folder, fit)
        claim.checkpoints.discard()
        return fit
