"""Simulating measured tissues, and seeing how far off that is."""

import os
import warnings
from typing import cast

import numpy as np
import pandas as pd

from cellca_jax.api import assays, curve_assay
from cellca_jax.api.fit_setup import Base, Changes, Config, Names, starting_point
from cellca_jax.api.painting import PAINTER
from cellca_jax.api.running import Placement, checked_engine, resources_of
from cellca_jax.api.searching import take_model, take_reading
from cellca_jax.calibration.automaton import prediction, scoring, thinning
from cellca_jax.calibration.automaton.simulator import Simulator
from cellca_jax.calibration.fit import Fit, plain_name
from cellca_jax.calibration.headers import with_units
from cellca_jax.data.measurements import Profiles, Scratches
from cellca_jax.data.tables import selection
from cellca_jax.data.tables.files.sources import Source
from cellca_jax.data.tables.kinds.reading import Sources
from cellca_jax.data.tables.spelling.wells import in_plate_order
from cellca_jax.data.units import to_count
from cellca_jax.ensemble.planning.plan import checked_seed
from cellca_jax.errors import CellcaWarning, InputError, LimitError, unknown_name, warn_needless
from cellca_jax.files.paths import user_path
from cellca_jax.model.point import Point
from cellca_jax.model.scenarios import Disc, Scratch
from cellca_jax.storage.claiming import Destination
from cellca_jax.storage.fit_files import SAMPLES, load_fit
from cellca_jax.storage.prediction_folder import predict_into_folder

_KINDS: dict[str, type[Disc | Scratch] | None] = {"disc": Disc, "scratch": Scratch, "curves": None}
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


def _described(table: pd.DataFrame, simulator: Simulator) -> pd.DataFrame:
    """With the times as they were measured, and the error of all after the start."""
    target, later = simulator.target, table[table.time > 0]
    scales, is_of_curves = target.noise.scales, target.kind == "curves"
    errors = scoring.residuals(later, scales, as_shares=scoring.common(scales) is None)
    unit = scoring.common_unit(scales)
    firsts = {name: one.origins["time"] for one in target.experiments for name in one.rows.tissue.unique()}
    table = table.assign(time=(table.time + table.tissue.map(firsts)).round(6))
    table = with_units(table if is_of_curves else table.drop(columns="group"), unit)
    parts = [*later.groupby("tissue", sort=False), ("all", later)]
    table.attrs = {
        "seed": simulator.seed,
        "device": simulator.device,
        "unit": unit,
        "rms_error": scoring.rms(errors),
        "rms_errors": {name: scoring.rms(part) for name, part in errors.groupby(later.tissue, sort=False)},
        "errors": [(name, scoring.errors_text(part, scales, is_of_curves)) for name, part in parts],
        "notes": target.account,
    }
    return table


def _assay(
    kind: str,
    data: Sources | Profiles | Scratches,
    base: Point,
    fixed: Changes,
    start: str | None,
    fit: Fit | None,
    options: dict[str, object],
) -> assays.Assay:
    """Tissues start as they did in a fit of that kind."""
    reading, known = take_reading(options), fit.details if fit and fit.kind == kind else {}
    if kind == "disc":
        if reading.get("pool"):
            warn_needless("--pool", "each disc is simulated on its own")
        start = start or (known.get("disc_start", "even") if known else "profile")
        return assays.discs(
            cast(Source | Profiles, data), base.scenario, fixed, start, {"pool": True, **reading}
        )
    if start is not None:
        raise InputError(
            "A scratch always starts from its first measurement. Drop start."
            if kind == "scratch"
            else "--start is for discs. For curves, give --start-from."
        )
    if kind == "scratch":
        return assays.scratches(cast(Sources | Scratches, data), base.scenario, fixed, reading)
    matching = curve_assay.take_matching(options)
    matching.setdefault("start_from", known.get("start_from"))
    return curve_assay.curves(
        cast(Sources, data), base, [*(fixed or {})], matching, bool(fit and fit.groups), reading
    )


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
    """Simulate each measured tissue from its start. The later values take no part.

    It returns a row per measured point, with `tissue`, `time_d`, `position_um`, `measured_per_mm2` and
    `model_per_mm2`. A wound's width or area has no position, and `_um` or `_um2` in place of `_per_mm2`.
    Curves have the observable as `group`, its `unit`, and plain `measured` and `model`.
    `attrs` has the `seed`, the `rms_error` over the later times, and `rms_errors` by tissue.

    Args:
        kind: "disc", "scratch" or "curves". The last takes `targets`, `settings` and `start_from`, too.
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
    model = take_model(options)
    if fit is not None and (parameters is not None or model.get("model") is not None):
        raise InputError("A fit brings its own parameters and model. Change single values with --set.")
    base = starting_point(parameters, fixed, _KINDS[kind], **model | {"config": config})
    if "noise_model" in options:
        raise InputError("A prediction takes its noise from the fit. Drop noise_model.")
    assay = _assay(kind, profiles, base, fixed, start, fit, options)
    names = assay.picked(tissues) if kind == "curves" else sorted(assay.picked(tissues), key=in_plate_order)
    scales = scoring.scales_of(fit) if fit and fit.kind == kind == "curves" else {}
    target = assay.target(names, _groups(fit, assay, names), None).on_scales(scales)
    count = to_count(replicas, "replicas", most=_MOST_REPLICAS)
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
            simulator = Simulator(target, base, drawn, checked_engine(engine), pool, resources)
            # What is set by hand, or now comes from the data, is not drawn.
            usable = set(base.names.all()) - set(base.names.of_scenario) | set(assay.fields)
            usable -= {*(fixed or {}), *(model.get("constants") or {}), *assay.fixes}
            known = {
                name: one.value
                for name, one in (fit.estimates if fit else {}).items()
                if plain_name(name) in usable
            }
            if fit is None or fit.samples is None:
                return _described(_mean(simulator, known, count), simulator)
            values = prediction.new_tissues(fit, list(known), count, drawn)
            values = values or {"dt": np.full(count, base.parameters.dt)}
            return _described(prediction.with_band(simulator, 1, values, fit, "prediction"), simulator)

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
    target = assay.target(assay.picked(tissues), {}, thinning.where_it_changes)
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
