"""The files of a fit."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from cellca_jax.calibration.fit import Fit
from cellca_jax.ensemble.planning.plan import FORMAT_VERSION
from cellca_jax.model.parameters import unit_of
from cellca_jax.storage.atomic import atomic, write_text
from cellca_jax.storage.config import write_config
from cellca_jax.storage.csv_export import write_csv
from cellca_jax.storage.folder import RUN_FILES, FolderTaken
from cellca_jax.version import __version__

SUMMARY, PARAMETERS, SAMPLES = "fit.json", "parameters.toml", "samples.csv"
FIGURE, PAIRS = "fit.png", "pairs.png"
_FIT_FILES = (SUMMARY, PARAMETERS, SAMPLES, FIGURE, PAIRS)


def require_free(folder: Path, overwrite: bool) -> None:
    for name in () if overwrite else (*_FIT_FILES, *RUN_FILES):
        if (folder / name).exists():
            raise FolderTaken(f"{folder} already holds {name}. Choose another --out, or add --overwrite.")


def _summary(fit: Fit) -> dict[str, Any]:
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


def write_fit(folder: Path, fit: Fit, figures: Mapping[str, Any]) -> None:
    """Draft every file before any gets its name, so that a failure keeps an earlier fit whole."""
    settings = {
        "format_version": FORMAT_VERSION,
        "scenario": {"name": fit.scenario.name, **fit.scenario.model_dump(exclude_none=True)},
        "parameters": fit.parameters.model_dump(),
    }
    names = [SUMMARY, PARAMETERS, *figures, *([] if fit.samples is None else [SAMPLES])]
    with ExitStack() as stack:
        drafts = {name: stack.enter_context(atomic(folder / name)) for name in names}
        write_text(drafts[SUMMARY], json.dumps(_summary(fit), indent=2, ensure_ascii=False) + "\n")
        comment = (
            f"`cellca fit {fit.kind}` set {', '.join(fit.estimates)}. To simulate: cellca run {PARAMETERS}"
        )
        write_config(drafts[PARAMETERS], settings, comment)
        if fit.samples is not None:
            write_csv(drafts[SAMPLES], [fit.samples])
        for name, figure in figures.items():
            figure.savefig(drafts[name], dpi=120, format="png", facecolor="white")
    for name in set(_FIT_FILES) - set(names):
        (folder / name).unlink(missing_ok=True)
