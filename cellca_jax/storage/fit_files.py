"""The files that a fit leaves in its folder, and the fit that they give back."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cellca_jax.calibration.fit import Fit, Interval, plain_name, unit_of_fitted, values_in
from cellca_jax.calibration.headers import PLACES, with_units, without_units
from cellca_jax.ensemble.planning.plan import FORMAT_VERSION, check_format
from cellca_jax.errors import InputError
from cellca_jax.files.atomic import drafted, write_text
from cellca_jax.files.paths import user_path
from cellca_jax.storage import pattern_files
from cellca_jax.storage.config import read_config, write_config
from cellca_jax.storage.csv_export import write_csv
from cellca_jax.storage.figures import Painter
from cellca_jax.storage.inventory import FIT, Inventory
from cellca_jax.storage.tidy_file import as_text
from cellca_jax.version import __version__

SUMMARY, PARAMETERS, SAMPLES, COMPARED = "fit.json", "parameters.toml", "samples.csv", "compared.csv"
DRAWN = "drawn.json"  # What else the figures are drawn from.
_TABLES = ("effects", "assumptions")
_FIGURES = ("fit", "pairs", "effects", "treatments", "dose_response")
# The summary comes last, so a folder that has it has all.
FIT_FILES = (
    PARAMETERS,
    SAMPLES,
    COMPARED,
    DRAWN,
    *(f"{name}.csv" for name in _TABLES),
    *(f"{name}.png" for name in _FIGURES),
    SUMMARY,
)
_COMPARED_CURVES = ("prediction", "held_out", "sizes")


def _summary(fit: Fit) -> dict[str, object]:
    return {
        "parameters": {
            name: {**found._asdict(), "unit": unit_of_fitted(name)} for name, found in fit.estimates.items()
        },
        "interval": fit.interval,
        "warnings": fit.warnings,
        "notes": fit.notes,
        "findings": fit.findings,
        **fit.details,
        "fit": fit.kind,
        "format_version": FORMAT_VERSION,
        "cellca_jax_version": __version__,
    }


def _write_parameters(path: Path, fit: Fit) -> None:
    settings = {
        "format_version": FORMAT_VERSION,
        **({} if fit.days is None else {"days": fit.days}),
        "scenario": fit.scenario.settings() | pattern_files.file_names(fit.scenario),
        "parameters": fit.parameters.model_dump(),
        **fit.model.settings(),
    }
    names = ", ".join(dict.fromkeys(map(plain_name, fit.estimates)))
    lines = [f"`cellca fit {fit.kind}` set {names}. To simulate: cellca run {PARAMETERS}"]
    own = {name: found.value for name, found in fit.estimates.items() if name != plain_name(name)}
    for group in fit.groups:
        flags = " ".join(f"--set {name}={value:.4g}" for name, value in values_in(group, own).items())
        lines.append(f"For {group!r}, " + ("as it stands." if group == fit.groups[0] else f"add {flags}"))
    write_config(path, settings, "\n# ".join(lines))


def _write_json(content: object, path: Path) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def _write_table(table: pd.DataFrame, path: Path) -> None:
    write_csv(path, [as_text(table)])


def _writers(fit: Fit, painter: Painter) -> dict[str, Callable[[Path], None]]:
    """By the name of their file."""
    tables = {f"{name}.csv": fit.curves[name] for name in _TABLES if name in fit.curves}
    if compared := [fit.curves[name].assign(part=name) for name in _COMPARED_CURVES if name in fit.curves]:
        tables[COMPARED] = with_units(pd.concat(compared, ignore_index=True), fit.details.get("unit", ""))
    tables |= {} if fit.samples is None else {SAMPLES: fit.samples}
    others = {
        name: table.astype(object).where(table.notna(), None).to_dict("list")
        for name, table in fit.curves.items()
        if name not in _COMPARED_CURVES
    }
    copies = pattern_files.file_names(fit.scenario)
    return {
        **{
            name: partial(pattern_files.write_input, found=fit.scenario.inputs[field])
            for field, name in copies.items()
        },
        PARAMETERS: partial(_write_parameters, fit=fit),
        **{name: partial(_write_table, table) for name, table in tables.items()},
        **({DRAWN: partial(_write_json, {"label": fit.data_label, "tables": others})} if others else {}),
        **{f"{name}.png": save for name, save in painter.of_fit(fit).items()},
        SUMMARY: partial(_write_json, _summary(fit)),
    }


def write_fit(folder: Path, fit: Fit, painter: Painter) -> Fit:
    writers, inventory = _writers(fit, painter), Inventory(folder)
    with drafted([folder / name for name in writers]) as drafts:
        for write, draft in zip(writers.values(), drafts, strict=True):
            write(draft)
        inventory.make_way(writers)
    inventory.add(FIT, [folder / name for name in writers])
    fit.folder = folder
    return fit


def read_compared(path: Path) -> pd.DataFrame:
    """A table of measured and simulated values, whose labels stay texts."""
    texts = dict.fromkeys(("group", "tissue", "condition", "unit"), lambda text: text.removeprefix("'"))
    with _reading(path):
        table = pd.read_csv(path, converters=texts)
        without_units(table)[0].measured.astype(float)
    return table


def _curves(path: Path, kind: str) -> dict[str, pd.DataFrame]:
    table, _ = without_units(read_compared(path))
    table = table.rename(columns={"position": PLACES.get(kind, "position")})
    return {
        str(name): rows.drop(columns="part").reset_index(drop=True) for name, rows in table.groupby("part")
    }


def _of_columns(columns: dict[str, list[object]]) -> pd.DataFrame:
    return pd.DataFrame(
        {name: [np.nan if one is None else one for one in some] for name, some in columns.items()}
    )


def check_files(folder: Path, names: Iterable[str]) -> Inventory:
    inventory = Inventory(folder)
    for name in filter(inventory.has_changed, names):
        own = " To use values of your own, give that file in place of its folder." * (name == PARAMETERS)
        raise InputError(
            f"{folder / name} is damaged, or was changed: it does not match its checksum. "
            f"Copy it again, or fit again.{own}"
        )
    return inventory


def _samples(path: Path, fit: Fit, is_listed: bool) -> pd.DataFrame:
    samples = pd.read_csv(path, dtype=float)[list(fit.estimates)]
    # Formats 1 and 2 have no checksums, but always kept 125 steps or more of every walker.
    has_all_rows = len(samples) % fit.chains == 0 and len(samples) >= 125 * fit.chains
    if not is_listed and not (
        has_all_rows and path.read_bytes().endswith(b"\n") and np.isfinite(samples.to_numpy()).all()
    ):
        raise ValueError("it is cut short")
    return samples


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({str(error)[:80]}). Copy it again, or fit again.") from error


def _read(folder: Path) -> Fit:
    summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    check_format(summary.pop("format_version"), folder)
    del summary["cellca_jax_version"]
    config, kind = read_config(folder / PARAMETERS), summary.pop("fit")
    estimates = {
        name: Interval(*(float(found[part]) for part in Interval._fields))
        for name, found in summary.pop("parameters").items()
    }
    texts = {
        name: summary.pop(name) for name in ("interval", "warnings", "notes", "findings") if name in summary
    }
    fit = Fit(
        kind, estimates, config["parameters"], config["scenario"], **texts, details=summary, folder=folder
    )
    fit.model, fit.days = config.get("model", fit.model), config.get("days")
    return fit


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """The fit in a folder, with its values, model, posterior draws and compared points."""
    given = user_path(path)
    folder = given.parent if given.name in FIT_FILES else given
    if not (folder / SUMMARY).is_file():
        raise InputError(
            f"{given} holds no finished fit, as it lacks {SUMMARY}. Give the --out folder of a fit."
        )
    inventory = check_files(folder, (SUMMARY, PARAMETERS, SAMPLES, COMPARED, DRAWN))
    with _reading(folder / SUMMARY):
        fit = _read(folder)
    # A file of such a name that is not listed is the user's own.
    own = {name for name in FIT_FILES if name in inventory.entries or not inventory.lists(FIT)}
    with _reading(folder / SAMPLES) as path:
        if SAMPLES in own and "noise" in fit.details and path.exists():
            fit.samples = _samples(path, fit, SAMPLES in inventory.entries)
    with _reading(folder / COMPARED) as path:
        if COMPARED in own and path.exists():
            fit.curves = _curves(path, fit.kind)
    with _reading(folder / DRAWN) as path:
        if DRAWN in inventory.entries and path.exists():
            drawn = json.loads(path.read_text(encoding="utf-8"))
            fit.data_label = drawn["label"]
            fit.curves |= {name: _of_columns(columns) for name, columns in drawn["tables"].items()}
    return fit
