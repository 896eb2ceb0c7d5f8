"""The fits of the paper's calibration, over their data."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellca_jax.calibration.automaton.scoring import scales_of
from cellca_jax.calibration.fit import Fit
from cellca_jax.errors import InputError
from cellca_jax.plots import style
from cellca_jax.plots.conditions import curves_overview
from cellca_jax.plots.maps import spaced
from cellca_jax.plots.posterior import curve_of, plot_prediction
from cellca_jax.plots.tissues import prediction_overview
from cellca_jax.plots.tracks import plot_cycle_times, plot_displacements

_HEIGHTS = {
    "number": "Number density per area (1/µm²)",
    "log-number": "Number density per unit of ln A",
    "area-weighted": "Area-weighted density (1/µm²)",
}
_OF_TRACKS = {"displacements": plot_displacements, "cycles": plot_cycle_times}
_BLUE, _ORANGE = style.COLOURS[:2]


def plot_fitted_sizes(fit: Fit, ax: Axes | None = None) -> Axes:
    """Measured size distributions at up to five times, and the division equation's."""
    table, ax = curve_of(fit, "sizes"), style.axes(ax)
    kind = table.kind.iloc[0] if table.kind.nunique() == 1 else None
    times = spaced(table.time.unique(), 5)
    for time, colour in zip(times, style.ordered_colours(len(times)), strict=True):
        rows = table[table.time == time]
        # Mixed kinds are all shown per log area.
        factor = 1 if kind or rows.kind.iloc[0] == "log-number" else rows.area
        is_start = bool(rows.model.isna().all())
        ax.plot(
            rows.area, rows.measured * factor, color=colour, label=f"Day {time:.3g}{', the start' * is_start}"
        )
        ax.plot(rows.area, rows.model * factor, "--", color="black", linewidth=1)
    ax.plot([], [], "--", color="black", linewidth=1, label="Fitted equation")
    filled = table.area[table.measured > 0.002 * table.groupby("time").measured.transform("max")]
    ax.set(xscale="log", xlim=(filled.min() / 1.2, filled.max() * 1.2), xlabel="Cell area A (µm²)")
    ax.set(ylabel=_HEIGHTS[kind or "log-number"], ylim=(0, 1.35 * ax.get_ylim()[1]))
    style.plain_log_ticks(ax.xaxis)
    style.legend(ax, ncols=2, loc="upper center")
    return ax


def plot_division_rate(fit: Fit, ax: Axes | None = None) -> Axes:
    """The fitted γ(A), over ln 2 / τ of the measured division times if the fit was given any."""
    table, ax = curve_of(fit, "rate"), style.axes(ax)
    ax.plot(table.area, table.rate, color=_BLUE, label="Fitted γ(A)")
    ax.fill_between(table.area, table.low, table.high, color=_BLUE, alpha=0.25, linewidth=0, label="95% band")
    if (points := fit.curves.get("division_times")) is not None:
        ax.plot(
            points.area, points.rate, "o", color="black", markersize=3, label="ln 2 / measured division time"
        )
    ax.set(xscale="log", ylim=(0, None), xlabel="Cell area A (µm²)", ylabel="Division rate γ (1/d)")
    style.plain_log_ticks(ax.xaxis)
    style.legend(ax)
    return ax


def plot_loss_surface(fit: Fit, x: str = "gamma_max", y: str = "a0", ax: Axes | None = None) -> Axes:
    """A division fit's loss over two values, with the others held at their best, and the intervals."""
    if fit.loss is None:
        raise InputError(f"A {fit.kind} fit has no loss surface. Give the result of fit_division.")
    across, up = (
        np.geomspace(end.low**2 / end.value, end.high**2 / end.value, 31) for end in (fit[x], fit[y])
    )
    best = {name: found.value for name, found in fit.estimates.items()}
    excess = fit.loss(**{**best, x: across, y: up[:, None]}) - fit.loss(**best)
    ax = style.axes(ax)
    filled = ax.contourf(
        across, up, excess, [-1e-6, 0.5, 1, 2, 5, 10, 20, 50], colors=style.ordered_colours(8), extend="max"
    )
    ax.figure.colorbar(
        filled, ax=ax, label="Loss above its minimum", format=lambda value, _: f"{abs(round(value, 1)):g}"
    )
    errors = [[[fit[name].value - fit[name].low], [fit[name].high - fit[name].value]] for name in (y, x)]
    ax.errorbar(
        best[x],
        best[y],
        errors[0],
        errors[1],
        fmt="o",
        color=_ORANGE,
        capsize=3,
        label="Fit, with 95% intervals",
    )
    ax.set(xlabel=style.parameter_label(x), ylabel=style.parameter_label(y))
    style.legend(ax)
    return ax


def plot_asymmetry(fit: Fit, ax: Axes | None = None) -> Axes:
    """Both daughters' shares, and the fitted G(f)."""
    shares, model, ax = curve_of(fit, "shares").share, fit.curves["density"], style.axes(ax)
    bins = np.linspace(0, 1, 41 if len(shares) > 150 else 21).tolist()
    ax.hist(np.r_[shares, 1 - shares], bins, density=True, color="0.75", label=style.plain(fit.data_label))
    ax.plot(model.share, model.model, color=_BLUE, label=f"G(f), sigma = {fit['sigma'].value:.3g}")
    ax.set(
        xlabel="A daughter's share f of the area",
        ylabel="Probability density",
        ylim=(0, 1.25 * ax.get_ylim()[1]),
    )
    style.legend(ax)
    return ax


def plot_speed_range(fit: Fit, ax: Axes | None = None) -> Axes:
    """The edge speed of an exponentially growing colony, and the range that it gives for v_max."""
    table, ax, found = curve_of(fit, "speed"), style.axes(ax), fit["v_max"]
    times = fit.details["transition_time_d"]
    ax.plot(table.time, table.model, color=_BLUE, label="Edge speed, over the cycle time's range")
    ax.fill_between(table.time, table.low, table.high, color=_BLUE, alpha=0.25, linewidth=0)
    ax.axvspan(times["low"], times["high"], color="0.85", zorder=0, label="Transition time")
    ax.plot(
        [times["low"], times["high"]],
        [found.low, found.high],
        "o",
        color=_ORANGE,
        label=f"v_max: {found.low:.3g} to {found.high:.3g} µm/h",
    )
    ax.set(yscale="log", xlabel="Time (d)", ylabel="Speed (µm/h)")
    style.plain_log_ticks(ax.yaxis)
    style.legend(ax)
    return ax


def plot_growth_exponent(fit: Fit, ax: Axes | None = None) -> Axes:
    """The growth exponent of free cells against alpha, and the one that the cycle time asks for."""
    table, ax = curve_of(fit, "exponent"), style.axes(ax)
    middle, high, low = (math.log(2) / time for time in fit.details["cycle_time_d"].values())
    ax.plot(table.alpha, table.model, color=_BLUE, label="Free cells")
    ax.axhspan(low, high, color="0.88", zorder=0)
    ax.axhline(middle, color="black", linestyle="--", linewidth=1, label="ln 2 / cycle time, with its range")
    alpha = fit["alpha"].value
    ax.plot(
        alpha,
        fit.details["monte_carlo_exponent"],
        "o",
        color=_ORANGE,
        label=f"Monte Carlo at alpha = {alpha:.3g} /d",
    )
    ax.set(xlabel=style.parameter_label("alpha"), ylabel="Growth exponent (1/d)")
    style.legend(ax)
    return ax


def fit_overview(fit: Fit) -> Figure:
    """Any fit over its data: the figure in its folder."""
    if fit.kind == "curves" or (fit.kind == "colony" and fit.groups):
        return curves_overview(fit.curves["prediction"], fit.curves.get("held_out"), scales_of(fit))
    if fit.kind == "colony":
        names = fit.curves["prediction"].group.unique()
        figure, axes = style.panels(1, len(names))
        for name, ax in zip(names, axes, strict=True):
            plot_prediction(fit, name, ax)
    elif fit.kind in ("disc", "scratch"):
        parts = [fit.curves[name] for name in ("prediction", "held_out") if name in fit.curves]
        courses = fit.curves.get("courses")
        groups = None if courses is None else dict(zip(courses.tissue, courses.group, strict=True))
        return prediction_overview(
            pd.concat(parts), {name for part in parts[1:] for name in part.tissue}, groups
        )
    else:
        plots = {
            "division": (plot_fitted_sizes, *[plot_division_rate] * ("rate" in fit.curves)),
            "asymmetry": (plot_asymmetry,),
            "speed": (plot_speed_range,),
            "tracks": [plot for name, plot in _OF_TRACKS.items() if name in fit.curves],
            "growth": (plot_growth_exponent,),
        }[fit.kind]
        figure, axes = style.panels(1, len(plots))
        for plot, ax in zip(plots, axes, strict=True):
            plot(fit, ax)
    return figure
