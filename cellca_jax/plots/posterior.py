"""Fits of the automaton: prediction bands and the posterior."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cellca_jax.calibration.automaton.noise import ABSOLUTE
from cellca_jax.calibration.automaton.scoring import scales_of
from cellca_jax.calibration.fit import Fit, plain_name, unit_of_fitted
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.observables import OBSERVABLES
from cellca_jax.plots import style
from cellca_jax.plots.conditions import plot_conditions
from cellca_jax.plots.curves import error_bars

_BLUE, _ORANGE = style.COLOURS[:2]
_MOST_PAIRED, _LETTERS_IN_A_LINE = 10, 18


def curve_of(fit: Fit, name: str) -> pd.DataFrame:
    if name not in fit.curves:
        raise InputError(f"This plot is not for a {fit.kind} fit. fit_overview draws any fit.")
    return fit.curves[name]


def plot_prediction(fit: Fit, name: str = "colony_area", ax: Axes | None = None) -> Axes:
    """A fitted curve, and the band that 95% of measurements would lie in if the model were right."""
    table = curve_of(fit, "prediction")
    rows = table[table.group == name]
    if rows.empty:
        raise unknown_name("fitted curve", name, table.group.unique())
    if fit.kind == "curves" or fit.groups:
        return plot_conditions(
            table, name, ax, fit.curves.get("held_out"), scales_of(fit)[name].kind != ABSOLUTE
        )
    ax = style.axes(ax)
    has_errors = "sd" in rows and rows.sd.notna().any()
    ax.plot(
        rows.time,
        rows.measured,
        "o",
        color="black",
        markersize=3.5,
        label="Measured" + " ± SD" * bool(has_errors),
    )
    if has_errors:
        error_bars(ax, rows.time, rows.measured, rows.sd)
    if (unseen := fit.curves.get("held_out")) is not None:
        unseen = unseen[unseen.group == name]
        ax.plot(
            unseen.time, unseen.measured, "s", color="0.4", markersize=3.5, fillstyle="none", label="Held out"
        )
    ax.plot(rows.time, rows.model, color=_BLUE, label="Fitted model, mean")
    ax.fill_between(
        rows.time, rows.low, rows.high, color=_BLUE, alpha=0.25, linewidth=0, label="95% prediction band"
    )
    ax.plot(rows.time, rows.start, "--", color=_ORANGE, label="Starting parameters, mean")
    ax.set(yscale="log", xlabel="Time (d)", ylabel=f"{OBSERVABLES[name].label} ({OBSERVABLES[name].unit})")
    if rows.high.max() < 1e5:
        style.plain_log_ticks(ax.yaxis)
    style.legend(ax)
    return ax


def _short_label(name: str) -> str:
    """In lines no longer than a panel's side."""
    group, unit = name.removeprefix(plain_name(name))[1:-1], unit_of_fitted(name)
    title = style.wrapped(plain_name(name) + f" ({unit})" * bool(unit), _LETTERS_IN_A_LINE)
    return title + f"\n{style.wrapped(group, _LETTERS_IN_A_LINE)}" * bool(group)


def pair_plot(fit: Fit) -> Figure:
    """The posterior of each of the first ten free values, and of each pair."""
    if fit.samples is None:
        raise InputError(f"A {fit.kind} fit has no samples. Give the result of a fit of the automaton.")
    names, samples = list(fit.estimates)[:_MOST_PAIRED], fit.samples
    size = len(names)
    figure, axes = style.panels(
        size, size, (4.6, 3.5) if size == 1 else (2.8, 2.5) if size < 6 else (1.9, 1.85), sharex="col"
    )
    for index, ax in enumerate(axes):
        row, column = divmod(index, size)
        across, up = names[column], names[row]
        if column > row:
            ax.remove()
            continue
        if column == row:
            ax.axvspan(fit[across].low, fit[across].high, color="0.88", label="95% interval")
            ax.hist(samples[across], 35, color=_BLUE, label="Posterior draws")
            ax.axvline(fit[across].value, color=_ORANGE, label="Best fit")
            ax.set(yticks=[], ylabel="" if column else "Draws")
        else:
            ax.plot(samples[across], samples[up], ".", color=_BLUE, markersize=2, alpha=0.25, rasterized=True)
            ax.plot(fit[across].value, fit[up].value, "o", color=_ORANGE)
            ax.set_ylabel("" if column else _short_label(up))
            ax.tick_params(labelleft=not column)
        ax.xaxis.set_major_locator(MaxNLocator(6 if size == 1 else 3))
        if row == size - 1:
            ax.set_xlabel(_short_label(across))
    place: Any = "outside upper center" if size == 1 else "upper right"
    title = f"The first {size} of {len(fit.estimates)} values" * (size < len(fit.estimates))
    handles = axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc=place, ncols=3 if size == 1 else 1, frameon=False, title=title)
    return figure
