"""The fit to tracks, over its data."""

from matplotlib.axes import Axes

from cellca_jax.calibration.fit import Fit
from cellca_jax.plots import style
from cellca_jax.plots.posterior import curve_of

_BLUE = style.COLOURS[0]


def plot_displacements(fit: Fit, ax: Axes | None = None) -> Axes:
    """The mean squared displacement against the lag. Outside the matched lags the two need not agree."""
    table, ax = curve_of(fit, "displacements"), style.axes(ax)
    matched = table.lag[table.is_matched]
    ax.axvspan(matched.min(), matched.max(), color="0.88", label="Matched lags")
    ax.plot(table.lag, table.measured, "o", color="black", markersize=3.5, label="Measured")
    diffusion = fit.details["diffusion_um2_h"]["value"]
    ax.plot(table.lag, table.model, color=_BLUE, label=f"Model, D = {diffusion:.4g} µm²/h")
    ax.set(xscale="log", yscale="log", xlabel="Lag (h)", ylabel="Mean squared displacement (µm²)")
    style.plain_log_ticks(ax.xaxis)
    style.legend(ax, loc="upper left")
    return ax


def plot_cycle_times(fit: Fit, ax: Axes | None = None) -> Axes:
    """The share of cells that have not divided by an age. Cells that were lost count until then."""
    table, ax = curve_of(fit, "cycles"), style.axes(ax)
    ax.step(table.age, table.measured, where="post", color="black", label="Measured (Kaplan–Meier)")
    ax.plot(
        table.age, table.model, color=_BLUE, label=f"Model, mean {fit.details['cycle_time_h']['value']:.3g} h"
    )
    ax.set(xlabel="Age (h)", ylabel="Share not yet divided", ylim=(0, 1.05))
    style.legend(ax, loc="lower left")
    return ax
