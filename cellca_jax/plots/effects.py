"""What each treatment did: a forest plot, its curves over the control's, and its response to the dose."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from cellca_jax.calibration.automaton.assumptions import FACTOR
from cellca_jax.calibration.fit import Fit
from cellca_jax.data.units import HOURS_PER_DAY
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.plots import style

_BLUE, _ORANGE = style.COLOURS[:2]
_GREY = "0.55"
_MOST_PANELS = 24


def _of_parameter(fit: Fit, name: str | None) -> pd.DataFrame:
    """With the ratio or the difference as `effect`."""
    table = fit.effects()
    rows = table[table.parameter == (name or table.parameter.iloc[0])]
    if rows.empty:
        raise unknown_name("value that differs by group", str(name), table.parameter.unique())
    return rows.assign(effect=rows.ratio if rows.ratio.notna().all() else rows.difference)


def _effect_label(rows: pd.DataFrame) -> str:
    name, controls = style.plain(rows.parameter.iloc[0]), rows.control.unique()
    control = style.wrapped(controls[0], 30) if len(controls) == 1 else "its control"
    return f"{name}, {'as a multiple of' if rows.ratio.notna().all() else 'minus'} that of {control}"


def plot_effects(fit: Fit, name: str | None = None, ax: Axes | None = None) -> Axes:
    """A forest plot of one value that differs by group, by default the first."""
    rows, ax = _of_parameter(fit, name), style.axes(ax)
    places, is_control = np.arange(len(rows)), (rows.group == rows.control).to_numpy()
    treated, at = rows[~is_control], places[~is_control]
    ax.axvline(float(rows.ratio.notna().all()), color=_GREY, linewidth=0.8)
    if "assumptions_low" in rows:
        names = " or ".join(fit.curves["assumptions"].assumed.unique())
        label = f"If {names} were {FACTOR:g} times lower or higher"
        ax.hlines(at + 0.24, treated.assumptions_low, treated.assumptions_high, _ORANGE, lw=3, label=label)
    errors = [treated.effect - treated.low, treated.high - treated.effect]
    ax.errorbar(treated.effect, at, xerr=errors, fmt="s", color=_BLUE, capsize=3, label="Fit, 95% interval")
    ax.plot(rows.effect[is_control], places[is_control], "s", color=_GREY)
    labels = [f"{style.wrapped(one.group, 38)} (n = {one.wells})" for one in rows.itertuples()]
    ax.set_yticks(places, labels)
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=_effect_label(rows))
    figures = [f"{one.effect:#.3g} ({one.low:#.3g} to {one.high:#.3g})" for one in rows.itertuples()]
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(places, np.where(is_control, "reference", figures).tolist())
    for one in (ax, beside):
        one.tick_params(axis="y", length=0)
    if rows.ratio.notna().all():
        ax.set_xscale("log")
        style.plain_log_ticks(ax.xaxis)
    return ax


def effects_overview(fit: Fit) -> Figure:
    """A forest plot for each value that differs by group."""
    names = fit.effects().parameter.unique()
    figure, axes = style.panels(len(names), 1, (8.6, 1.2 + 0.42 * len(fit.groups)))
    for name, ax in zip(names, axes, strict=True):
        plot_effects(fit, name, ax)
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles[::-1], labels[::-1], loc="outside lower center", ncols=2, frameon=False)
    return figure


def dose_series(fit: Fit) -> list[pd.DataFrame]:
    """The effects of each substance that has two doses or more."""
    rows = pd.concat(_of_parameter(fit, name) for name in fit.effects().parameter.unique())
    series = rows[rows.dose.notna()].groupby(["parameter", "control", "substance", "dose_unit"], sort=False)
    return [some for _, some in series if (some.dose > 0).sum() > 1][:_MOST_PANELS]


def _plot_doses(ax: Axes, rows: pd.DataFrame) -> None:
    first, dosed = rows.iloc[0], rows[rows.dose > 0]
    level = float(rows.ratio.notna().all())
    ax.axhline(level, color=_GREY, linewidth=0.8)
    errors = [dosed.effect - dosed.low, dosed.high - dosed.effect]
    ax.errorbar(dosed.dose, dosed.effect, errors, fmt="o-", color=_BLUE, capsize=3)
    ax.set_xscale("symlog", linthresh=dosed.dose.min(), linscale=0.3)
    doses = dosed.dose.unique()[:: math.ceil(dosed.dose.nunique() / 8)].tolist()
    if first.control not in set(dosed.group):  # It stands for no dose.
        ax.plot([0, dosed.dose.iloc[0]], [level, dosed.effect.iloc[0]], ":", color=_BLUE)
        ax.plot(0, level, "s", color=_GREY)
        doses = [0, *doses]
    ax.set_xticks(doses, [f"{dose:g}" for dose in doses])
    ax.set_xticks([], minor=True)
    unit = f" ({style.plain(first.dose_unit)})" * bool(first.dose_unit)
    ax.set(
        xlabel=style.wrapped(first.substance or "Dose", 40) + unit,
        ylabel=_effect_label(rows).replace(", ", ",\n", 1),
    )
    ax.margins(x=0.08)
    if level:
        ax.set_ylim(bottom=0)


def dose_response(fit: Fit) -> Figure:
    """The effect of each substance against its dose, with 95% intervals."""
    if not (series := dose_series(fit)):
        raise InputError(
            "No two groups of this fit are doses of one substance. Label them as in 'drug 5 µM'."
        )
    figure, axes = style.grid(len(series), 3, (4.2, 3.3))
    for rows, ax in zip(series, axes, strict=True):
        _plot_doses(ax, rows)
    figure.suptitle("Fitted effects, with their 95% intervals", fontsize="medium")
    return figure


def _draw_wells(ax: Axes, rows: pd.DataFrame, colour: ColorType) -> None:
    for _, well in rows.sort_values("time").groupby("tissue"):
        ax.plot(well.time * HOURS_PER_DAY, well.measured, "o", color=colour, markersize=3)
        ax.plot(well.time * HOURS_PER_DAY, well.model, color=colour, linewidth=1.2)


def treatments_overview(fit: Fit) -> Figure:
    """Each treatment's wells over those of its control, in hours."""
    groups = fit.effects().drop_duplicates("group").query("group != control")
    if (courses := fit.curves.get("courses")) is None:
        raise InputError("This fit is of profiles, and has no curves over time. fit_overview draws it.")
    panels = [(name, one) for name in courses.observable.unique() for one in groups.itertuples()]
    figure, axes = style.grid(min(len(panels), _MOST_PANELS), 4, (3.2, 2.7), sharex=True)
    for (name, one), ax in zip(panels, axes, strict=False):
        rows = courses[courses.observable == name]
        _draw_wells(ax, rows[rows.group == one.control], _GREY)
        _draw_wells(ax, rows[rows.group == one.group], _BLUE)
        ax.set_title(style.wrapped(one.group, 30), fontsize="medium")
        ax.set(xlabel="Time (h)", ylabel=style.observable_label(name))
        highest = rows[["measured", "model"]].max().max()
        ax.set_ylim(min(rows.measured.min(), -0.03 * highest), 1.05 * highest)
        ax.tick_params(labelbottom=True)
    controls = groups.control.unique()
    key = [
        Line2D([], [], color=_BLUE, linewidth=4, label="Treated"),
        Line2D(
            [],
            [],
            color=_GREY,
            linewidth=4,
            label=style.plain(controls[0]) if len(controls) == 1 else "Its control",
        ),
        Line2D([], [], color="black", marker="o", markersize=3, linestyle="", label="Measured"),
        Line2D([], [], color="black", linewidth=1.2, label="Model"),
    ]
    title = f"{len(axes)} of {len(panels)} panels" * (len(axes) < len(panels))
    figure.legend(
        handles=key, loc="outside upper center", ncols=4 if axes[1:] else 2, frameon=False, title=title
    )
    return figure
