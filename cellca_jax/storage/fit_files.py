"""The files that a fit leaves in its folder, and the fit that they give back."""

import json
import os
from pathlib import Path

import pandas as pd

from cellca_jax.calibration.fit import Fit, Interval, plain_name, unit_of_fitted, values_in
from cellca_jax.calibration.headers import PLACES, with_units, without_units
from cellca_jax.ensemble.planning.plan import FORMAT_VERSION, check_format
from cellca_jax.errors import InputError
from cellca_jax.files.atomic import drafted, remove, write_text, writing_to
from cellca_jax.storage.config import read_config, write_config
from cellca_jax.storage.csv_export import write_csv
from cellca_jax.storage.figures import Painter
from cellca_jax.storage.tidy_file import as_text
from cellca_jax.version import __version__

SUMMARY, PARAMETERS, SAMPLES, COMPARED = "fit.json", "parameters.toml", "samples.csv", "compared.csv"
FIGURE, PAIRS = "fit.png", "pairs.png"
# The summary comes last, so a folder that has it has all.
FIT_FILES = (PARAMETERS, FIGURE, SAMPLES, COMPARED, PAIRS, SUMMARY)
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
        "scenario": fit.scenario.settings(),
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


def write_fit(folder: Path, fit: Fit, painter: Painter) -> Fit:
    compared = [fit.curves[name].assign(part=name) for name in _COMPARED_CURVES if name in fit.curves]
    lacking = [SAMPLES, PAIRS] * (fit.samples is None) + [COMPARED] * (not compared)
    names = [name for name in FIT_FILES if name not in lacking]
    with drafted([folder / name for name in names]) as paths:
        drafts = dict(zip(names, paths, strict=True))
        write_text(drafts[SUMMARY], json.dumps(_summary(fit), indent=2, ensure_ascii=False) + "\n")
        _write_parameters(drafts[PARAMETERS], fit)
        painter.fit(fit, drafts[FIGURE])
        if compared:
            table = with_units(pd.concat(compared, ignore_index=True), fit.details.get("unit", ""))
            write_csv(drafts[COMPARED], [as_text(table)])
        if fit.samples is not None:
            write_csv(drafts[SAMPLES], [fit.samples])
            painter.pairs(fit, drafts[PAIRS])
    with writing_to(folder):
        for name in lacking:
            remove(folder / name)
    fit.folder = folder
    return fit


def _curves(path: Path, kind: str) -> dict[str, pd.DataFrame]:
    table, _ = without_units(pd.read_csv(path, converters={"tissue": lambda text: text.removeprefix("'")}))
    table = table.rename(columns={"position": PLACES.get(kind, "position")})
    return {
        str(name): rows.drop(columns="part").reset_index(drop=True) for name, rows in table.groupby("part")
    }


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
    if (folder / SAMPLES).exists():
        fit.samples = pd.read_csv(folder / SAMPLES, dtype=float)[list(estimates)]
    if (folder / COMPARED).exists():
        fit.curves = _curves(folder / COMPARED, kind)
    return fit


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """The fit in a folder, with its values, model, posterior draws and compared points."""
    given = Path(path).expanduser()
    folder = given.parent if given.name in FIT_FILES else given
    if not (folder / SUMMARY).is_file():
        raise InputError(
            f"{given} holds no finished fit, as it lacks {SUMMARY}. Give the --out folder of a fit."
        )
    try:
        return _read(folder)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"The fit in {folder} is damaged ({str(error)[:80]}). Fit it again.") from error
