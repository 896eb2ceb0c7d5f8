"""Simulating measured tissues from their first profiles."""

import os
import re
import warnings
from typing import cast

import pandas as pd

from cellca_jax.api import assays
from cellca_jax.api.fit_setup import Base, Changes, Config, Names, starting_point
from cellca_jax.api.painting import PAINTER
from cellca_jax.api.running import Placement, checked_engine, resources_of
from cellca_jax.api.searching import take_model, take_reading
from cellca_jax.calibration.automaton import prediction
from cellca_jax.calibration.automaton.fitting import unexplained
from cellca_jax.calibration.automaton.simulator import Simulator
from cellca_jax.calibration.automaton.tissues import Tissues
from cellca_jax.calibration.fit import Fit, plain_name
from cellca_jax.calibration.headers import with_units
from cellca_jax.data.measurements import Profiles, Scratches
from cellca_jax.data.tables import selection
from cellca_jax.data.tables.files.sources import Source
from cellca_jax.data.tables.kinds.reading import Sources
from cellca_jax.data.units import to_count
from cellca_jax.ensemble.planning.plan import checked_seed
from cellca_jax.errors import CellcaWarning, InputError, LimitError, unknown_name, warn_needless
from cellca_jax.files.paths import user_path
from cellca_jax.model.scenarios import Disc, Scratch
from cellca_jax.storage.claiming import Destination
from cellca_jax.storage.fit_files import SAMPLES, load_fit
from cellca_jax.storage.prediction_folder import predict_into_folder

_KINDS: dict[str, type[Disc | Scratch]] = {"disc": Disc, "scratch": Scratch}
_MOST_REPLICAS, _MOST_VALUES = 10**4, 10**8


def _mean(simulator: Simulator, values: dict[str, float], count: int) -> pd.DataFrame:
    rows = simulator.repeat(1, values, count, "prediction")
    if simulator.failure:
        raise LimitError(simulator.failure)
    return simulator.target.table.assign(model=rows.mean(axis=0))


def _groups(fit: Fit | None, assay: assays.Assay, tissues: list[str]) -> dict[str, str]:
    if fit is None or not fit.groups:
        return {}
    groups = selection.groups_of(fit.details["group_by"], assay.grouping, assay.tissues)
    for name in tissues:
        if groups[name] not in fit.groups:
            raise InputError(
                f"The fit has values for {', '.join(fit.groups)}, and tissue {name} is of {groups[name]!r}. "
                "Pick others with --where, or predict from the fit's parameters.toml."
            )
    return groups


def _warn_of_no_band(reason: str) -> None:
    warnings.warn(f"There is no 95% band, since {reason}.", CellcaWarning, stacklevel=3)


def _in_natural_order(names: list[str]) -> list[str]:
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def _described(table: pd.DataFrame, target: Tissues, simulator: Simulator) -> pd.DataFrame:
    """With the times as they were measured, and the error of all but the first."""
    later = table[table.time > 0]
    errors = prediction.residuals(later, False)
    table = table.assign(time=(table.time + table.tissue.map(target.first_times)).round(6))
    table = with_units(table.drop(columns="group"), target.unit)
    table.attrs = {
        "seed": simulator.seed,
        "device": simulator.device,
        "unit": target.unit,
        "rms_error": prediction.rms(errors),
        "rms_errors": {name: prediction.rms(part) for name, part in errors.groupby(later.tissue, sort=False)},
        "notes": target.notes,
    }
    return table


def predict(
    kind: str,
    profiles: Sources | Profiles | Scratches,
    config: Config = None,
    *,
    tissues: Names = None,
    fixed: Changes = None,
    parameters: Base = None,
    start: str | None = None,
    replicas: int = 32,
    seed: int | None = None,
    engine: str = "auto",
    out: Destination | None = None,
    overwrite: bool = False,
    **options: object,
) -> pd.DataFrame:
    """Simulate each measured tissue from its first profile. The later values take no part.

    It returns a row per measured point, with `tissue`, `time_d`, `position_um`, `measured_per_mm2` and
    `model_per_mm2`. A wound's width or area has no position, and `_um` or `_um2` in place of `_per_mm2`.
    `attrs` has the `seed`, the `rms_error` over the later times, and `rms_errors` by tissue.

    Args:
        kind: "disc" or "scratch".
        config: A config's path, an example's name, a `Fit`, or a fit's folder. With a fit of the automaton,
            each replica takes a draw from its posterior, and `low_` and `high_` columns bound a 95% band.
        start: How a disc starts, as for `fit_disc`: as in the fit, or else from its "profile".
        replicas: Runs per tissue.
        out, overwrite: A folder for prediction.csv and prediction.png.

    It also takes `model`, `rules` and `constants`, the options on where to run, and those of the reader.
    """
    if kind not in _KINDS:
        raise unknown_name("kind of tissue", kind, _KINDS)
    if isinstance(config, str | os.PathLike) and user_path(config).is_dir():
        config = load_fit(config)
    is_drawn = isinstance(config, Fit) and (config.samples is not None or "noise" in config.details)
    fit = cast(Fit, config) if is_drawn else None
    source_folder = user_path(config).parent if isinstance(config, str | os.PathLike) else None
    source_folder = config.folder if isinstance(config, Fit) else source_folder
    model, reading = take_model(options), take_reading(options)
    if fit is not None and (parameters is not None or model.get("model") is not None):
        raise InputError("A fit brings its own parameters and model. Change single values with --set.")
    base = starting_point(parameters, fixed, _KINDS[kind], **model | {"config": config})
    if kind == "disc":
        start = start or (fit.details.get("disc_start", "even") if fit and fit.kind == kind else "profile")
        source = cast(Source | Profiles, profiles)
        if reading.get("pool"):
            warn_needless("--pool", "each disc is simulated on its own")
        assay = assays.discs(source, base.scenario, fixed, start, {"pool": True, **reading})
    else:
        if start is not None:
            raise InputError("A scratch always starts from its first measurement. Drop start.")
        assay = assays.scratches(cast(Sources | Scratches, profiles), base.scenario, fixed, reading)
    target = assay.target(_in_natural_order(assay.picked(tissues)), whole=True)
    count, groups = to_count(replicas, "replicas", most=_MOST_REPLICAS), _groups(fit, assay, target.tissues)
    if count * len(target.table) > _MOST_VALUES:
        raise InputError(
            f"That is over {_MOST_VALUES:,} simulated values. Lower replicas, or pick with --where."
        )
    resources = resources_of(options | {"out": out, "overwrite": overwrite}, Placement, engine)
    drawn = checked_seed(seed)
    if out is not None and "checkpoint_every" in options and resources.scheduler is None:
        warn_needless("--checkpoint-every", "a prediction keeps no checkpoints")
    if fit is not None and fit.samples is None:
        _warn_of_no_band(f"the fit has no draws from its posterior ({SAMPLES} is missing)")
    elif fit is not None and count == 1:
        _warn_of_no_band("one replica shows no scatter. Raise --replicas")

    def compute() -> pd.DataFrame:
        with resources.pool() as pool:
            simulator = Simulator(target, base, drawn, checked_engine(engine), pool, resources, None, groups)
            if fit is None:
                return _described(_mean(simulator, {}, count), target, simulator)
            # What is set by hand, or now comes from the data, is not drawn.
            usable = set(base.names.all()) - set(base.scenario.model_dump()) | set(assay.fields)
            usable -= {*(fixed or {}), *(model.get("constants") or {})}
            names = [name for name in fit.estimates if plain_name(name) in usable]
            if fit.samples is None:
                return _described(
                    _mean(simulator, {name: fit[name].value for name in names}, count), target, simulator
                )
            samples = fit.samples[names] if names else pd.DataFrame({"dt": [base.parameters.dt]})
            known = unexplained(fit) if fit.kind == kind else {}
            errors = {name: known.get(name, 0) for name in target.table.group.unique()}
            found = prediction.from_posterior(simulator, 1, samples, count, errors, "prediction")
            return _described(target.table.assign(**found), target, simulator)

    return compute() if out is None else predict_into_folder(compute, out, overwrite, PAINTER, source_folder)


def predict_disc(
    profiles: Source | Profiles,
    parameters: Base = None,
    *,
    tissues: Names = None,
    fixed: Changes = None,
    replicas: int = 8,
    seed: int | None = None,
    engine: str = "auto",
    **options: object,
) -> pd.DataFrame:
    """As `predict`, from even discs, at the points that a fit compares, and without bands.

    Returns `tissue`, `time` (d), `radius` (µm), and the `measured` and mean `model` density (cells/mm²).
    """
    base = starting_point(parameters, fixed, Disc, **take_model(options))
    reading = {"pool": tissues is not None, **take_reading(options)}
    assay = assays.discs(profiles, base.scenario, fixed, "even", reading)
    target = assay.target(assay.picked(tissues))
    for name in {"out", "overwrite"} & set(options):
        raise InputError(f"predict_disc writes no folder, and takes no {name}. Use predict.")
    resources = resources_of(options, Placement, engine)
    with resources.pool() as pool:
        simulator = Simulator(target, base, checked_seed(seed), checked_engine(engine), pool, resources)
        table = _mean(simulator, {}, to_count(replicas, "replicas", most=_MOST_REPLICAS)).drop(
            columns="group"
        )
    table.attrs |= {"seed": simulator.seed, "device": simulator.device}
    return table
