"""Fits of the same data, side by side, and whether the data tell them apart."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import t as student

from cellca_jax.calibration.automaton.noise import ABSOLUTE, LOG, Scales
from cellca_jax.calibration.automaton.scoring import common, residuals, rms, scales_of
from cellca_jax.calibration.fit import Fit
from cellca_jax.errors import InputError

_KEYS = ("group", "tissue", "time", "radius", "x", "area")
_FEWEST_TISSUES = 3
# A smaller share of the error is within what two simulations of one fit can differ by.
_LEAST_GAIN = 0.02
# A t-test over a few tissues misses even large gaps, if they differ in size.
_LARGE_GAIN = 0.25
# In −ln likelihood plus free values, which is half of Akaike's criterion. It stands for odds of 20 to 1.
_LEAST_EVIDENCE = 3.0


@dataclass(frozen=True, repr=False)
class Comparison:
    """`table` has a row per fit, best first.

    Attributes:
        tied: The fits that the data cannot tell from the best, and that one.
        preferred: The one of those with the fewest free values, unless its error is a quarter higher.
        points: By fit, the compared points, with `measured` and `model`.
    """

    table: pd.DataFrame
    preferred: str
    tied: tuple[str, ...]
    verdicts: tuple[str, ...]
    points: Mapping[str, pd.DataFrame]

    def __repr__(self) -> str:
        figures = self.table.drop(columns="fails").dropna(axis=1, how="all")
        rows = figures.to_string(
            float_format=lambda value: f"{value:.4g}" if abs(value) < 1000 else f"{value:,.0f}"
        )
        failures = [f"  {name}: {text}" for name, text in self.table.fails.items()]
        return "\n".join([rows, "", "Where each is furthest off:", *failures, "", *self.verdicts])


class _Lead(NamedTuple):
    is_clear: bool
    words: str
    is_large: bool = False


def _points(name: str, fit: Fit, part: str) -> pd.DataFrame:
    if part not in fit.curves:
        raise InputError(
            f"{name} has no compared points. Give fits of curves, colony, disc, scratch or division; "
            "one that version 0.1.0 made must be fitted again."
        )
    table = fit.curves[part]
    table = table[table.time > table.time.min()] if part == "sizes" else table
    if table.model.isna().any():
        raise InputError(
            f"The fitted values of {name} could not be simulated. Leave it out, or fit it again."
        )
    return table.sort_values([key for key in _KEYS if key in table], kind="stable", ignore_index=True)


def _are_same(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    def alike(key: str) -> bool:
        if key in ("group", "tissue"):
            return first[key].tolist() == second[key].tolist()
        return np.allclose(first[key], second[key], rtol=1e-6, atol=1e-9)

    keys = [[key for key in (*_KEYS, "measured") if key in table] for table in (first, second)]
    return len(first) == len(second) and keys[0] == keys[1] and all(map(alike, keys[0]))


def _common_points(fits: Mapping[str, Fit], part: str) -> dict[str, pd.DataFrame]:
    points = {name: _points(name, fit, part) for name, fit in fits.items()}
    (first, table), *others = points.items()
    for name, other in others:
        if not _are_same(table, other):
            fault = "hold out other data" if part == "held_out" else "are not of the same data"
            raise InputError(
                f"{first} and {name} {fault}. Fit both to one table, with the same --where and --hold-out."
            )
    return points


def _errors(table: pd.DataFrame, scales: Scales) -> "pd.Series[float]":
    """Observables of different units are added up as shares of their typical values."""
    return residuals(table, scales, as_shares=common(scales) is None)


def _thirds(values: "pd.Series[float]") -> "pd.Series[int]":
    return ((values.rank(method="dense") - 1) * 3 // values.nunique()).astype(int)


def _span(values: "pd.Series[float]", digits: str) -> str:
    return " to ".join(dict.fromkeys(format(end, digits) for end in (values.min(), values.max())))


def _worst_region(table: pd.DataFrame, scales: Scales) -> str:
    """The third of the times and the fifth of the places in which the model errs most to one side."""
    place = next((key for key in ("radius", "x", "area") if key in table), None)
    keys = [_thirds(table.time), *([table.group] if "group" in table else [])]
    if place:
        keys.append(
            pd.cut(np.log(table.area) if place == "area" else table[place], 15 if place == "area" else 5)
        )
    errors = _errors(table, scales)
    regions = [part for _, part in errors.groupby(keys, observed=True)]
    worst = max(regions, key=lambda part: abs(part.mean()) * math.sqrt(len(part)))
    rows, side = table.loc[worst.index], "high" if worst.mean() > 0 else "low"
    scale = scales[rows.group.iloc[0]] if scales else None
    if scale is None or scale.kind != ABSOLUTE:
        share = rows.model.sum() / rows.measured.sum() - 1 if rows.measured.any() else math.inf
        size = f"{'cells' if place else rows.group.iloc[0]} {abs(share):.0%}"
    else:
        size = f"{rows.group.iloc[0]} " * (len(scales) > 1) + scale.text(
            abs((rows.model - rows.measured).mean())
        )
    where = f", at {place} {_span(rows[place], ',.0f')} µm{'²' * (place == 'area')}" if place else ""
    text = f"{size} too {side} on day {_span(rows.time, '.2g')}{where}"
    if "tissue" in table and table.tissue.nunique() > 1:
        by_tissue = errors.groupby(table.tissue).agg(rms)
        error = one.text(by_tissue.max()) if (one := common(scales)) else f"{by_tissue.max():.1%}"
        text += f"; most in tissue {by_tissue.idxmax()} ({error})"
    return text


def _lead_in_error(best: pd.DataFrame, other: pd.DataFrame, scales: Scales) -> _Lead:
    """A paired t-test of the logarithms of the RMS errors. Points err together, so tissues count."""
    owner = best.tissue if "tissue" in best else best.group
    has_enough = "tissue" in best and owner.nunique() >= _FEWEST_TISSUES
    blocks = [owner] if has_enough else [owner, _thirds(best.time)]
    errors = [_errors(table, scales).groupby(blocks).agg(rms).clip(lower=1e-12) for table in (best, other)]
    ratios = np.log(errors[1] / errors[0])
    over = f"{len(ratios)} tissues" if has_enough else f"{len(ratios)} stretches of time, which err together"
    is_large = bool(np.expm1(ratios.mean()) > _LARGE_GAIN)
    if len(ratios) < 2:
        return _Lead(False, "one tissue at one time is too little", is_large)
    half = student.ppf(0.975, len(ratios) - 1) * ratios.sem()
    mean, low, high = np.expm1([ratios.mean(), ratios.mean() - half, ratios.mean() + half])
    if low <= 0 and is_large and ratios.min() > 0:
        return _Lead(True, f"its error is {mean:.0%} higher, and is higher in each of {over}", is_large)
    words = f"its error differs by {mean:+.0%}, with a 95% interval of {low:+.0%} to {high:+.0%} over {over}"
    return _Lead(bool(low > 0 and mean > _LEAST_GAIN), words, is_large)


def _criteria(fits: Mapping[str, Fit]) -> dict[str, float]:
    """Half of Akaike's. A division's loss counts for less by as much as its noise exceeds a likelihood's."""
    if next(iter(fits.values())).kind == "colony":
        return {name: fit.details["fitted"]["misfit"] + len(fit.estimates) for name, fit in fits.items()}
    if any(fit.details["loss"] == "own" for fit in fits.values()):
        raise InputError(
            "A fit does not record a loss of your own. To compare them, fit with a usual --loss."
        )
    if len({fit.details["loss"] for fit in fits.values()}) > 1:
        raise InputError("These fits minimised different losses. Give all of them the same --loss.")
    closest = min(fits.values(), key=lambda fit: fit.details["loss_value"])
    excess = closest.details["excess_noise"]
    return {name: fit.details["loss_value"] / excess + len(fit.estimates) for name, fit in fits.items()}


def _check_kinds(fits: Mapping[str, Fit]) -> None:
    (first, one), *others = fits.items()
    for name, fit in others:
        if fit.kind != one.kind:
            raise InputError(
                f"{first} is a {one.kind} fit, and {name} a {fit.kind} fit. Give fits of the same data."
            )
        if ("held_out" in fit.curves) != ("held_out" in one.curves):
            raise InputError(f"Only one of {first} and {name} holds data out. Give both the same --hold-out.")


def compared(fits: Mapping[str, Fit]) -> Comparison:
    _check_kinds(fits)
    one = next(iter(fits.values()))
    scales, is_held_out = scales_of(one), "held_out" in one.curves
    fitted = _common_points(fits, "sizes" if one.kind == "division" else "prediction")
    points = _common_points(fits, "held_out") if is_held_out else fitted
    by_criterion = one.kind in ("colony", "division") and not is_held_out

    def errors(tables: Mapping[str, pd.DataFrame]) -> dict[str, float]:
        return {name: rms(_errors(table, scales)) for name, table in tables.items() if one.kind != "division"}

    columns = {
        "free values": {name: len(fit.estimates) for name, fit in fits.items()},
        "held-out error": errors(points) if is_held_out else {},
        "fitted error": errors(fitted),
        "criterion": _criteria(fits) if by_criterion else {},
        "fails": {name: _worst_region(points[name], scales) for name in fits},
    }
    order = "criterion" if by_criterion else "held-out error" if is_held_out else "fitted error"
    table = pd.DataFrame(columns, list(fits)).sort_values(order, kind="stable")
    best, *rest = table.index
    verdicts, tied, close = [_basis(scales, by_criterion, is_held_out)], [best], [best]
    for name in rest:
        gap = table.criterion[name] - table.criterion[best]
        by_gap = _Lead(
            gap > _LEAST_EVIDENCE, f"its criterion is {gap:.1f} higher, and {_LEAST_EVIDENCE:g} would tell"
        )
        lead = by_gap if by_criterion else _lead_in_error(points[best], points[name], scales)
        opening = (
            f"{name} is worse than {best}" if lead.is_clear else f"The data cannot tell {name} from {best}"
        )
        verdicts.append(f"{opening}: {lead.words}.")
        tied += [name] * (not lead.is_clear)
        close += [name] * (not lead.is_clear and not lead.is_large)
    counts = table["free values"][close]
    preferred = str(counts.idxmin())
    if len(close) == 1:
        verdicts.append(f"Prefer {preferred}{' until more data decide' * (len(tied) > 1)}.")
    elif (counts == counts.min()).sum() == 1:
        verdicts.append(f"Prefer {preferred}, which has the fewest free values of those that are close.")
    else:
        verdicts.append(f"None is simpler than {preferred}, which leads by too little. More data may decide.")
    return Comparison(table, preferred, tuple(tied), tuple(verdicts), points)


def _basis(scales: Scales, by_criterion: bool, is_held_out: bool) -> str:
    if by_criterion:
        return "The criterion is −ln likelihood plus the number of free values. Lower is better."
    scale, unit = common(scales), "as shares of a typical value"
    if scale is not None and scale.kind == ABSOLUTE:
        unit = f"in {scale.unit}" if scale.unit else "in the data's own numbers"
    elif scale is not None:
        unit = "of the logarithms" if scale.kind == LOG else "as shares of each value"
    caveat = " Nothing was held out, which favours fits with more free values; see --hold-out."
    return f"Errors are RMS, {unit}." + caveat * (not is_held_out)
