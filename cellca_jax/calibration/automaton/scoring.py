"""How far simulated values lie from the measured ones."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cellca_jax.calibration.automaton.noise import ABSOLUTE, LOG, PLACES, Scale, Scales, scaled
from cellca_jax.calibration.fit import Fit


def scales_of(fit: Fit) -> Scales:
    """Formats 1 and 2 do not record them, and had only one kind for each fit."""
    if "scales" in fit.details:
        return {name: Scale(**fields) for name, fields in fit.details["scales"].items()}
    scale = Scale(LOG) if fit.kind == "colony" else Scale(ABSOLUTE, unit=fit.details.get("unit", ""))
    return dict.fromkeys(fit.details.get("noise", ()), scale)


def common(scales: Scales) -> Scale | None:
    """One whose errors can be told for all observables together, if there is one."""
    kinds = {(scale.kind, scale.unit if scale.kind == ABSOLUTE else "") for scale in scales.values()}
    return next(iter(scales.values())) if len(kinds) == 1 else None


def common_unit(scales: Scales) -> str:
    """That of all errors. It is empty if they are shares, or differ in unit."""
    scale = common(scales)
    return scale.unit if scale and scale.kind == ABSOLUTE else ""


def residuals(table: pd.DataFrame, scales: Scales, as_shares: bool = False) -> "pd.Series[float]":
    """Model minus measurement, as users are told errors, or else as shares of a typical value."""
    if not scales:
        return table.model - table.measured
    shares = pd.Series(
        scaled(scales, table, table.model) - scaled(scales, table, table.measured), table.index
    )
    return shares if as_shares else shares * table.group.map(lambda name: scales[name].per_level)


def rms(values: "pd.Series[float]") -> float:
    return float(np.sqrt((values**2).mean()))


def rms_errors(table: pd.DataFrame, scales: Scales) -> dict[str, float]:
    """By observable."""
    return {str(name): rms(part) for name, part in residuals(table, scales).groupby(table.group, sort=False)}


def errors_text(table: pd.DataFrame, scales: Scales, names_them: bool) -> str:
    errors, scale = rms_errors(table, scales), common(scales)
    parts = [scales[name].text(error) + f" {name}" * names_them for name, error in errors.items()]
    if len(parts) > 1 and scale is not None and scale.kind == ABSOLUTE:
        parts.append(f"{scale.text(rms(residuals(table, scales)))} over all")
    return "; ".join(parts)


def replicate_means(table: pd.DataFrame, conditions: Mapping[str, str]) -> pd.DataFrame | None:
    """Of each condition's tissues, where those were measured alike. None if that averages nothing."""
    keys = [table.tissue.map(conditions), "group", "time", *filter(table.__contains__, PLACES)]
    means = table.groupby(keys)[["measured", "model"]].mean().reset_index("group").reset_index(drop=True)
    return means if 0 < len(means) <= len(table) / 2 else None
