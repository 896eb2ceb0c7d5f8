"""The fit to tracks, with intervals from leaving out one part of the data at a time."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cellca_jax.arrays import Floats
from cellca_jax.calibration.fit import Fit, Interval
from cellca_jax.calibration.tracks import cycles, motion
from cellca_jax.calibration.tracks.cycles import FEWEST_CYCLES, Cycle
from cellca_jax.calibration.tracks.motion import SQUARES_CROSSED, STRAIGHTEST, Walk
from cellca_jax.data.measurements import Tracks
from cellca_jax.data.units import HOURS_PER_DAY, UM2_PER_MM2
from cellca_jax.errors import InputError
from cellca_jax.model.parameters import MOST_STAGES
from cellca_jax.model.point import Point

OF_MOTION, OF_CYCLES = ("v_max", "persistence"), ("gamma_max", "stages")
_PARTS, _FEWEST_MOVIES = 30, 3
_NOTABLE_FLOW, _NOTABLE_MISS, _CROWDED = 0.2, 0.2, 0.2
_UNSEEN_STRAYING = 0.04  # The intervals allow for at least this much, which few tracks would not show.
_UNBOUNDED_PERSISTENCE = -0.9  # At 0 itself every part would agree, and the interval would have no width.


def _interval(
    value: float, others: Sequence[float], is_log: bool = True, centre: float | None = None
) -> Interval:
    """The jackknife's, with Student's t. `others` are the values without each part."""
    scale, back = (np.log, np.exp) if is_log else (np.asarray, np.asarray)
    half = stdtrit(len(others) - 1, 0.975) * np.sqrt(len(others) - 1) * np.std(scale(others))
    low, high = back(scale(value if centre is None else centre) + np.array([-half, half])).tolist()
    return Interval(value, min(low, value), max(high, value))


def _without_each(parts: int, fit: Callable[[int], tuple[float, ...]]) -> Floats:
    return np.transpose([fit(part) for part in range(parts)])


def _crowding(places: pd.DataFrame) -> float:
    """Cells per µm², in the rectangle that a movie's tracks span."""
    movies = places.groupby("movie")
    areas = movies.x.agg(np.ptp) * movies.y.agg(np.ptp)
    return float((movies.size() / movies.time.nunique() / areas.clip(lower=1)).median())


def _add_motion(fit: Fit, places: pd.DataFrame, parts: int, free: tuple[str, ...]) -> None:
    lattice, everything = fit.parameters, motion.summed(places, parts)
    whole, start = everything.total(), Walk(lattice.v_max, lattice.persistence, lattice)
    is_matched = motion.matched_lags(whole, lattice.square_side)
    total, up_to_them = whole.at(is_matched), everything.at(whole.lag <= whole.lag[is_matched].max())
    straying = motion.likeliest_straying(up_to_them.total())

    def curve(straying: float, without: int = -1) -> tuple[Floats, Floats]:
        rest = up_to_them.total(np.arange(parts) != without)
        return rest.lag[-total.lag.size :], motion.smoothed(rest, straying)[0][-total.lag.size :]

    def without(part: int) -> tuple[float, ...]:
        lag, mean = curve(max(straying, _UNSEEN_STRAYING), part)
        found, unbounded = (
            motion.matching(lag, mean, start, free, least) for least in (0, _UNBOUNDED_PERSISTENCE)
        )
        return found.v_max, unbounded.persistence, found.diffusion

    walk = motion.matching(*curve(straying), start, free)
    speeds, persistences, diffusions = _without_each(parts, without)
    _, low, high = _interval(walk.persistence, persistences, False, max(0, float(persistences.mean())))
    found = {
        "v_max": _interval(walk.v_max, speeds),
        "persistence": Interval(walk.persistence, max(low, 0), min(high, 1)),
    }
    fit.estimates |= {name: found[name] for name in free}
    diffusion, model = _interval(walk.diffusion, diffusions), walk.squared_displacement(whole.lag)
    fit.details |= {"diffusion_um2_h": diffusion._asdict(), "matched_lags_h": total.lag[[0, -1]].tolist()}
    fit.curves["displacements"] = pd.DataFrame(
        {"lag": whole.lag, "measured": whole.mean, "model": model, "is_matched": is_matched}
    )
    crossed = math.sqrt(total.mean[0]) / lattice.square_side
    fit.notes.append(
        f"Displacements are matched over {total.lag[0]:.3g} to {total.lag[-1]:.3g} h, in which cells get "
        f"{crossed:.2g} squares far and more. The model's cells are taken to meet no others."
    )
    fit.findings.append(
        f"The diffusion constant is {diffusion.value:.4g} µm²/h ({diffusion.low:.4g} to "
        f"{diffusion.high:.4g})."
    )
    density, miss = _crowding(places), np.abs(model[is_matched] / total.mean - 1)
    doubts = {
        f"The cells get only {crossed:.2g} squares far, so the lattice cannot follow them well. Check the "
        "units, give longer tracks, or choose smaller squares with --set a_max.": crossed
        < SQUARES_CROSSED / 2,
        "The cells hardly turn within a track, so their diffusion over longer times is a guess. "
        "Give longer tracks.": motion.steepness(whole)[is_matched].min() > STRAIGHTEST,
        f"The model misses the displacements by up to {miss.max():.0%}. Free both v_max and persistence, and "
        "look at the figure.": (miss > _NOTABLE_MISS + 2 * total.stretches**-0.5).any(),
        f"All cells move together at {math.sqrt(total.flow[0]) / total.lag[0]:.2g} µm/h, which was taken "
        "off. If the stage did not drift, give the model a drift.": total.flow[0]
        > (_NOTABLE_FLOW + 4 / total.stretches[0]) * total.mean[0],
        f"At {density * UM2_PER_MM2:,.0f} cells/mm² the model's cells would block each other, and move less "
        "than these. Track sparser cells, or fit v_max to a scratch.": density * lattice.a_max > _CROWDED,
    }
    fit.warnings += [text for text, holds in doubts.items() if holds]


def _add_cycles(fit: Fit, cells: pd.DataFrame, parts: int, asked: tuple[str, ...]) -> None:
    """If neither value is `asked` for, both are still reported."""
    free, start = asked or OF_CYCLES, Cycle(fit.parameters.gamma_max, fit.parameters.stages)
    if "gamma_max" not in free and not start.gamma_max:
        raise InputError("With gamma_max=0 no cell divides, whatever its stages. Free gamma_max too.")
    smooth = cycles.likeliest(cells, start, free)
    whole = smooth._replace(stages=max(1, round(smooth.stages)))
    cycle = cycles.likeliest(cells, whole, tuple(name for name in free if name != "stages"))

    def without(part: int) -> tuple[float, ...]:
        rest = cells[cells.part != part]
        return cycles.likeliest(rest, start, free) if rest.divided.any() else smooth

    rates, stages = _without_each(parts, without)
    _, fewest, most = _interval(smooth.stages, stages)
    found = {
        "gamma_max": _interval(cycle.gamma_max, rates),
        "stages": Interval(
            cycle.stages, max(1, math.floor(fewest + 0.5)), max(1, min(MOST_STAGES, round(most)))
        ),
    }
    fit.estimates |= {name: found[name] for name in asked}
    hours, longest, shortest = (HOURS_PER_DAY / rate for rate in found["gamma_max"])
    done = int(cells.divided.sum())
    fit.details |= {"cycle_time_h": Interval(hours, shortest, longest)._asdict(), "cycles": done}
    fit.findings.append(
        f"A cycle lasts {hours:.3g} h ({shortest:.3g} to {longest:.3g}), with an SD of "
        f"{cycle.stages**-0.5:.0%}. That is from {done:,} whole cycles, and {len(cells) - done:,} that were "
        "cut short."
    )
    if not asked:
        fit.findings.append(
            f"It means gamma_max={cycle.gamma_max:.3g} and stages={cycle.stages:g}. To set them, add them to "
            "--free."
        )
    ages = np.linspace(0, cells.age.max(), 200)
    curves = {"measured": cycles.undivided_share(cells, ages), "model": cycle.undivided(ages)}
    fit.curves["cycles"] = pd.DataFrame({"age": ages * HOURS_PER_DAY, **curves})
    if hours / HOURS_PER_DAY > cells.age.max():
        fit.warnings.append(
            "No cell was followed for as long as the mean cycle, so that is a guess. Give a longer movie."
        )
    doubling = cycle.gamma_max * cycle.stages * (2 ** (1 / cycle.stages) - 1)
    if asked and doubling > 0.85 * fit.parameters.alpha and not fit.model.sets("growth"):
        fit.warnings.append(
            f"At alpha={fit.parameters.alpha:g} the model's cells grow too slowly for this cycle, so they "
            f"would shrink and divide later. Raise it to {doubling / 0.7:.2g} or more with --set."
        )


def _in_parts(tracks: Tracks) -> tuple[pd.DataFrame, str]:
    """Parts that do not depend on each other: movies if there are enough, and else families of cells."""
    places, movies = tracks.places, tracks.places.movie.nunique()
    if movies >= _FEWEST_MOVIES:
        said = f"The intervals allow for how the {movies} movies differ."
        return places.assign(part=places.movie.factorize(sort=True)[0] % _PARTS), said
    unit = places.family if places.family.nunique() >= _FEWEST_MOVIES else places.cell
    said = (
        f"The intervals are for these cells alone. It takes {_FEWEST_MOVIES} movies to see how movies differ."
    )
    return places.assign(part=unit.factorize(sort=True)[0] % _PARTS), said


def tracks_fit(tracks: Tracks, base: Point, asked: tuple[str, ...] | None, fixed: Sequence[str]) -> Fit:
    """Unless some names are `asked` for, all that the tracks tell of and that are not `fixed` are free."""
    places, said = _in_parts(tracks)
    parts, cells = places.part.nunique(), cycles.lives(places)
    has_cycles = int(cells.divided.sum()) >= FEWEST_CYCLES
    free = asked or [name for name in OF_MOTION + OF_CYCLES * has_cycles if name not in fixed]
    of_motion, of_cycles = (tuple(name for name in names if name in free) for names in (OF_MOTION, OF_CYCLES))
    if not free:
        raise InputError("Nothing is left to fit. Drop v_max or persistence from --set.")
    if of_motion == ("persistence",) and not base.parameters.v_max:
        raise InputError("With v_max=0 no cell moves, whatever its persistence. Free v_max too.")
    if of_cycles and not has_cycles:
        raise InputError(
            f"{of_cycles[0]} needs {FEWEST_CYCLES} cells that were followed from birth to division, and "
            f"{tracks.label} has {cells.divided.sum()}. Name the mothers with --parent-column, or drop it "
            "from --free."
        )
    fit = Fit("tracks", {}, base.parameters, base.scenario, notes=list(tracks.notes), model=base.model)
    if of_motion:
        _add_motion(fit, places, parts, of_motion)
    if has_cycles:
        _add_cycles(fit, cells, parts, of_cycles)
    rules = ["migration", "potential", "drift"] * bool(of_motion) + ["division"] * bool(of_cycles)
    if own := [*filter(base.model.sets, rules), *["types"] * bool(base.model.types)]:
        fit.warnings.append(
            f"The fit leaves out the model's own {' and '.join(own)}, so its values hold only where that "
            "changes nothing. To allow for it, give fit curves an observable."
        )
    fit.notes.append(said)
    fit.parameters = base.parameters.replace(**{name: one.value for name, one in fit.estimates.items()})
    fit.data_label = tracks.label
    return fit
