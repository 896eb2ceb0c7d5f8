"""Fitting the automaton itself to colonies, expanding discs or scratch assays."""

from collections.abc import Mapping

from cellca_jax.api import assays
from cellca_jax.api.fit_setup import Base, Changes, Names, listed, starting_point
from cellca_jax.api.searching import Problem, checked_free, search, take_model, take_reading
from cellca_jax.calibration.automaton.targets import ColonyCurves
from cellca_jax.calibration.fit import Fit
from cellca_jax.data.measurements import Curve, Profiles, Scratches
from cellca_jax.data.tables import read_curves, selection
from cellca_jax.data.tables.files.sources import Source
from cellca_jax.data.tables.kinds.reading import Sources
from cellca_jax.errors import InputError
from cellca_jax.model.point import Point
from cellca_jax.model.scenarios import Disc, Scratch

HoldOut = str | list[str] | Mapping[str, object] | None


def fit_colony(
    area: Sources | Curve | None = None,
    density: Sources | Curve | None = None,
    *,
    free: Names = ("alpha", "v_max"),
    fixed: Changes = None,
    parameters: Base = None,
    hold_out: HoldOut = None,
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
        ranges: By free name, (low, high) or (low, high, "log"). The prior is flat on that scale.
        method: "gradient" descends from the starting values, and "search" covers the whole ranges. The
            default, "auto", descends for six free values or more, unless one is a whole number.
        simulations: Runs to spend. A search takes 250 per free value, or 100 for each tissue if that is
            more, and a descent 40% of that.
        colonies: How many colonies each curve is the mean of, where the table gives no n (1).
        noise: A measurement's relative SD, as in 0.05. By default it is fitted.

    It also takes `seed`, `engine`, the options of `simulate` on where to run, and those of the reader.
    """
    reading, base = take_reading(options), starting_point(parameters, fixed, **take_model(options))
    names = checked_free(free, None, base, fixed)
    sources = {
        name: source for name, source in (("colony_area", area), ("density", density)) if source is not None
    }
    if not sources:
        raise InputError("There is nothing to fit to. Give --area FILE, --density FILE, or both.")
    fitted, unseen = selection.split_curves(read_curves(sources, **reading), hold_out)
    held_out = ColonyCurves(unseen, base.scenario) if unseen else None
    return search(Problem(ColonyCurves(fitted, base.scenario), base, names, held_out), options)


def _problem(
    assay: assays.Assay,
    base: Point,
    free: Names,
    fixed: Changes,
    tissues: Names,
    hold_out: HoldOut,
    per_group: Names,
    group_by: Names,
) -> Problem:
    names, own = checked_free(free, per_group, base, fixed, *assay.fields), tuple(listed(per_group or ()))
    unseen = selection.held_out(hold_out, assay.grouping, assay.tissues)
    if not (seen := [name for name in assay.picked(tissues) if name not in unseen]):
        raise InputError("--hold-out leaves none of --tissues to fit. Hold out others.")
    if group_by and not own:
        raise InputError("--group-by names the groups for --per-group. Give that too, or drop it.")
    columns = listed(group_by) if group_by else list(assay.grouping.conditions)
    groups = selection.groups_of(columns, assay.grouping, assay.tissues)
    groups = {name: group for name, group in groups.items() if name in seen or name in unseen}
    fitted_groups = {groups[name] for name in seen}
    if own and len(fitted_groups) < 2:
        raise InputError(
            "--per-group needs two groups or more, and the fitted tissues are of one. "
            "Give a table with a column of conditions, or name it with --group-by."
        )
    for name in unseen if own else ():
        if groups[name] not in fitted_groups:
            raise InputError(
                f"All of the group {groups[name]!r} is held out, so its own {own[0]} cannot be fitted. "
                "Hold out replicates, or drop --per-group."
            )
    held_out = assay.target(unseen) if unseen else None
    return Problem(
        assay.target(seen), base, names, held_out, own, groups, {"group_by": columns} if own else {}
    )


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
    problem = _problem(assay, base, free, fixed, tissues, hold_out, per_group, group_by)
    problem.remembered["disc_start"] = start
    return search(problem, options)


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
        profiles: Density along x over time, or wound width or area over time; see `read_scratches`.
        free: What to fit: any parameters, constants and TYPE.name, and cell_area. All scratches share them.
        tissues: The scratches to fit, by name; by default all that are not held out.
        hold_out: What to keep out of the fit and predict, as "seeding=1,2" or {"seeding": [1, 2]}.
        per_group: Free names that have a value for each condition, such as `v_max[control]`.
        group_by: The columns that name the conditions; by default those that are not wells or replicates.
        noise: A measurement's SD, in its unit. By default it is fitted.

    The other options are those of `fit_colony`.
    """
    base = starting_point(parameters, fixed, Scratch, **take_model(options))
    assay = assays.scratches(profiles, base.scenario, fixed, take_reading(options))
    return search(_problem(assay, base, free, fixed, tissues, hold_out, per_group, group_by), options)
