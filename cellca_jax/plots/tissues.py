"""Measured discs and scratches under their simulations."""

import math
from collections.abc import Collection, Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from cellca_jax.calibration.headers import without_units
from cellca_jax.errors import unknown_name
from cellca_jax.plots import style
from cellca_jax.plots.conditions import curves_overview
from cellca_jax.plots.maps import spaced

_MOST_PANELS = 24
_PLACES = {"radius": "Distance from the centre (µm)", "x": "x (µm)", "position": "Position (µm)"}
_WOUNDS = {"µm": "Wound width (µm)", "µm²": "Wound area (µm²)", "wound_width": "Wound width (µm)"}


def _draw(ax: Axes, rows: pd.DataFrame, along: str, marker: str, colour: ColorType, label: str) -> None:
    ax.plot(rows[along], rows.measured, marker, color=colour, markersize=3.5, label=label)
    if "sd" in rows:
        ax.errorbar(rows[along], rows.measured, rows.sd, fmt="none", ecolor=colour, elinewidth=0.8)
    ax.plot(rows[along], rows.model, color=colour)
    if "low" in rows:
        ax.fill_between(rows[along], rows.low, rows.high, color=colour, alpha=0.2, linewidth=0)


def plot_profiles(table: pd.DataFrame, tissue: str, ax: Axes | None = None) -> Axes:
    """One tissue at three times, or its wound over time. It takes a prediction, or a fit's `curves`."""
    table, unit = without_units(table)
    mine = table[table.tissue.astype(str) == str(tissue)]
    if mine.empty:
        raise unknown_name("tissue", tissue, table.tissue.astype(str).unique())
    ax, place = style.axes(ax), next((name for name in _PLACES if name in mine), None)
    if place is None:
        bars = " ± SD" if "n" in mine else " ± error"
        _draw(ax, mine, "time", "o", style.COLOURS[0], "Measured" + bars * ("sd" in mine))
        ax.set(xlabel="Time (d)", ylabel=_WOUNDS.get(unit or mine.group.iloc[0], _WOUNDS["µm²"]))
    else:
        times = spaced(mine.time.unique(), 3)
        for time, colour, marker in zip(times, style.ordered_colours(len(times)), "os^", strict=False):
            _draw(ax, mine[mine.time == time], place, marker, colour, f"Measured, day {time:.2g}")
        ax.set(xlabel=_PLACES[place], ylabel="Density (cells/mm²)")
    ax.plot([], [], color="0.3", label="Model" + ", 95% prediction band" * ("low" in mine))
    highest = table[[name for name in ("measured", "model", "high") if name in table]].max().max()
    ax.set(title=f"Tissue {style.plain(tissue)}", ylim=(0, 1.25 * highest))
    style.legend(ax, loc="upper center", ncols=2, fontsize="x-small")
    return ax


def prediction_overview(
    table: pd.DataFrame, held_out: Collection[str] = (), groups: Mapping[str, str] | None = None
) -> Figure:
    """A panel for each tissue of what `predict` returned, up to 24 of them. Curves have one per name."""
    if "condition" in table:
        return curves_overview(without_units(table)[0])
    everything = table.tissue.unique()
    names = [everything[int(index)] for index in spaced(range(len(everything)), _MOST_PANELS)]
    columns = min(len(names), 3 if len(names) <= 18 else 4)
    figure, axes = style.panels(math.ceil(len(names) / columns), columns, (4.6, 3.1), sharey=True)
    for index, (name, ax) in enumerate(zip(names, axes, strict=False)):
        title = plot_profiles(table, name, ax).get_title()
        title = style.wrapped(f"{name}: {groups[name]}", 44) if groups and name in groups else title
        ax.set_title(title + ", held out" * (name in held_out))
        if index % columns:
            ax.set_ylabel("")
    for ax in axes[len(names) :]:
        ax.remove()
    if len(names) < len(everything):
        figure.suptitle(f"{len(names)} of {len(everything)} tissues")
    return figure
