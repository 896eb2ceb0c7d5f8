"""Figures of elasticities."""

import math

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellca_jax.calibration.fit import Z95
from cellca_jax.errors import unknown_name
from cellca_jax.plots import style

_COLOURS = tuple(colour for colour in style.COLOURS if colour != "#F0E442")  # Yellow lines hardly show.
_MARKERS = "osD^vP"
_MOST_COLUMNS = 3


def _draw(found: xr.Dataset, ax: Axes) -> None:
    ax.axhline(0, color="0.6", linewidth=0.8)
    for index, name in enumerate(found.value.values):
        one, colour = found.sel(value=name), _COLOURS[index % len(_COLOURS)]
        look = _MARKERS[index % len(_MARKERS)] + style.DASHES[index // len(_COLOURS) % len(style.DASHES)]
        marked, label = 1 + one.time.size // 12, style.plain(name)
        ax.plot(one.time, one.elasticity, look, color=colour, markersize=4, markevery=marked, label=label)
        low, high = (one.elasticity + side * Z95 * one.standard_error for side in (-1, 1))
        # With an edge, the band of a single time still shows, as a bar.
        ax.fill_between(one.time, low, high, color=colour, alpha=0.2, linewidth=3 * (one.time.size == 1))
    ax.set(xlabel="Time (d)", ylabel="% change per 1% of the value", title=style.plain(found.label.item()))
    ax.set_xlim(left=0)


def plot_elasticities(found: xr.Dataset, name: str | None = None, ax: Axes | None = None) -> Axes:
    """Of one observable, by default the first: a curve for each value, with its 95% band."""
    names = found.observable.values.tolist()
    if name is not None and name not in names:
        raise unknown_name("observable", name, names)
    ax = style.axes(ax)
    _draw(found.sel(observable=name or names[0]), ax)
    style.legend(ax, ncols=1 + found.value.size // 6)
    return ax


def elasticity_overview(found: xr.Dataset) -> Figure:
    """A panel for each observable."""
    rows = math.ceil(found.observable.size / _MOST_COLUMNS)
    columns = math.ceil(found.observable.size / rows)
    figure, panels = style.panels(rows, columns, (style.PANEL[0] + 1.5 / columns, style.PANEL[1]))
    for index, ax in enumerate(panels):
        if index < found.observable.size:
            _draw(found.isel(observable=index), ax)
        else:
            ax.set_axis_off()
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside right center",
        ncols=1 + found.value.size // (14 * rows),
        title="With 95% bands",
        frameon=False,
    )
    return figure
