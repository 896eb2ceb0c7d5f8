"""Fitting the automaton itself: to any curves, and to colonies, expanding discs or scratch assays."""

from cellca_jax.api import assays, curve_assay
from cellca_jax.api.fit_setup import Base, Changes, Names, starting_point
from cellca_jax.api.problem import HoldOut, problem_of
from cellca_jax.api.searching import search, take_model, take_reading
from cellca_jax.calibration.fit import Fit
from cellca_jax.data.measurements import Curve, Profiles, Scratches
from cellca_jax.data.tables.files.sources import Source
from cellca_jax.data.tables.inspection import holds_wounds
from cellca_jax.data.tables.kinds.reading import Sources
from cellca_jax.errors import InputError
from cellca_jax.model.scenarios import Disc, Scratch


def fit_curves(
    data: Sources,
    *,
    free: Names = None,
    tissues: Names = None,
    fixed: Changes = None,
    parameters: Base = None,
    hold_out: HoldOut = None,
    per_group: Names = None,
    group_by: Names = None,
    **options: object,
) -> Fit:
    """Fit the automaton to any of its observables over time, in the scenario of `config`.

    A column that is named as an observable is fitted. One that is named as a parameter, a constant or a
    setting of the scenario fixes that for its rows.
    Without a config, wounds are taken for scratches, and all else for colonies.

    Args:
        data: A file or a DataFrame, a list of them, or the folder of a plate.
        free: What to fit: any parameters, constants, TYPE.name and settings of the scenario.
        targets, settings: For columns that are called otherwise, as {"cell_count": "Nuclei"} and
            {"dose": "Conc"}. "none" leaves a name out, and a target "*" has a column for each well.
        start_from: Settings that each tissue takes from its first measurement, as {"gap": "wound_width"}.
            Its run then starts at that time, which is not compared.
        noise_model: By observable, "relative" or "absolute". The default is relative for counts, densities
            and sizes, and absolute for wounds and all else.

    The other options are those of `fit_scratch`.
    """
    model, matching = take_model(options), curve_assay.take_matching(options)
    reading = take_reading(options)
    is_scratch = model.get("config") is None and parameters is None and holds_wounds(data, reading)
    base = starting_point(parameters, fixed, Scratch if is_scratch else None, **model)
    assay = curve_assay.curves(data, base, [*(fixed or {})], matching, bool(per_group), reading)
    return search(problem_of(assay, base, free, fixed, tissues, hold_out, per_group, group_by), options)


def fit_colony(
    area: Sources | Curve | None = None,
    density: Sources | Curve | None = None,
    *,
    free: Names = ("alpha", "v_max"),
    fixed: Changes = None,
    parameters: Base = None,
    hold_out: HoldOut = None,
    per_group: Names = None,
    group_by: Names = None,
    **options: object,
) -> Fit:
    """Fit the automaton to a colony's area, its density, or both, over time.

    Time zero is when the colony covers `start_area`, which `fixed` can set.

    Args:
        area, density: A file or a DataFrame, a list with one per colony, or what `read_curve` returned.
            Replicates, and means with their SD or SEM and n, are used as such.
        free: What to fit: any parameters, constants and TYPE.name.
        fixed, parameters, config, model, rules, constants: As for `fit_division`.
        hold_out: What to keep out of the fit and predict, as "colony=3,4" or {"colony": [3, 4]}.
        per_group: Free names that have a value for each condition, such as `v_max[control]`.
        group_by: The columns that name the conditions; by default those that are not wells or replicates.
        control: The group that the others are compared with; by default the one that is labelled so.
        ranges: By free name, (low, high) or (low, high, "log"). The prior is flat on that scale.
        method: "gradient" descends from the starting values, and "search" covers the whole ranges. The
            default, "auto", descends for six free values or more, unless one is a whole number.
        simulations: The most runs to spend, all told. The fit says before it starts how many it takes.
        colonies: How many colonies each curve is the mean of, where the table gives no n (1).
        noise: A measurement's relative SD, as in 0.05. By default it is fitted.

    It also takes `seed`, `engine`, the options of `simulate` on where to run, and those of the reader.
    """
    reading, base = take_reading(options), starting_point(parameters, fixed, **take_model(options))
    sources = {
        name: source for name, source in (("colony_area", area), ("density", density)) if source is not None
    }
    if not sources:
        raise InputError("There is nothing to fit to. Give --area FILE, --density FILE, or both.")
    assay = assays.colonies(sources, base.scenario, bool(hold_out or per_group), bool(per_group), reading)
    return search(problem_of(assay, base, free, fixed, None, hold_out, per_group, group_by), options)


def fit_disc(
    profiles: Source | Profiles,
    *,
    free: Names = None,
    tissues: Names = None,
    fixed: Changes = None,
    parameters: Base = None,
    start: str = "even",
    hold_out: HoldOut = None,
    per_group: Names = None,
    group_by: Names = None,
    **options: object,
) -> Fit:
    """Fit the automaton to the radial density of expanding discs. The options are those of `fit_scratch`.

    With `start="profile"` each tissue starts from its first profile, and with "even" as the even disc
    that matches it.
    """
    base = starting_point(parameters, fixed, Disc, **take_model(options))
    # To name tissues or groups is to ask for them together.
    reading = {"pool": bool(tissues is not None or hold_out or per_group), **take_reading(options)}
    assay = assays.discs(profiles, base.scenario, fixed, start, reading)
    return search(problem_of(assay, base, free, fixed, tissues, hold_out, per_group, group_by), options)


def fit_scratch(
    profiles: Sources | Scratches,
    *,
    free: Names = None,
    tissues: Names = None,
    fixed: Changes = None,
    parameters: Base = None,
    hold_out: HoldOut = None,
    per_group: Names = None,
    group_by: Names = None,
    **options: object,
) -> Fit:
    """Fit the automaton to scratch assays, each of which starts from its own first measurement.

    Args:
        profiles: Density along x over time, or wound width or area over time; see `read_scratches`. A plate
            is a folder with a file for each well, and its `layout`.
        free: What to fit: any parameters, constants and TYPE.name, and cell_area. All scratches share them.
        tissues: The scratches to fit, by name; by default all that are not held out.
        hold_out: What to keep out of the fit and predict, as "seeding=1,2" or {"seeding": [1, 2]}.
        noise: A measurement's SD, in its unit. By default it is fitted.

    The other options are those of `fit_colony`.
    """
    base = starting_point(parameters, fixed, Scratch, **take_model(options))
    assay = assays.scratches(profiles, base.scenario, fixed, take_reading(options))
    return search(problem_of(assay, base, free, fixed, tissues, hold_out, per_group, group_by), options)
