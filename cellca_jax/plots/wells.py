"""Curves as they were measured, before any fit."""

import pandas as pd
from matplotlib.figure import Figure

from cellca_jax.data.tables import Inspection
from cellca_jax.data.units import HOURS_PER_DAY
from cellca_jax.errors import InputError
from cellca_jax.plots import style

_MOST_PANELS, _MOST_IN_LEGEND, _MOST_HOURS = 48, 8, 120


def wells_overview(inspection: Inspection) -> Figure:
    """A panel for each condition of what `inspect` returned, with a line for each of its wells."""
    if (points := inspection.curves()) is None:
        raise InputError(
            f"Only curves over time are drawn, and this is: {inspection.content}. Drop --figure."
        )
    is_short = points.time.max() * HOURS_PER_DAY <= _MOST_HOURS
    panels = list(points.groupby(["observable", "condition"], sort=False))
    figure, axes = style.grid(
        min(len(panels), _MOST_PANELS), 4, (3.3, 2.7) if panels[1:] else style.PANEL, sharex=True
    )
    highest = points.groupby("observable").value.max()
    for (_, rows), ax in zip(panels, axes, strict=False):
        name, condition = rows[["observable", "condition"]].iloc[0]
        for index, (well, some) in enumerate(rows.groupby("series", sort=False)):
            time: pd.Series[float] = some.time * (HOURS_PER_DAY if is_short else 1)
            colour, dash = style.COLOURS[index % 6], style.DASHES[index % len(style.DASHES)]
            marker = "o" * (len(some) < 30)
            ax.plot(
                time, some.value, dash, marker=marker, markersize=3, color=colour, label=style.plain(well)
            )
        ax.set_title(style.wrapped(condition, 30), fontsize="medium")
        ax.set(xlabel="Time (h)" if is_short else "Time (d)", ylabel=style.observable_label(name))
        ax.set_ylim(min(points.value.min(), -0.03 * highest[name]), 1.05 * highest[name] or 1)
        ax.tick_params(labelbottom=True)
        ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        if rows.series.iloc[0] and rows.series.nunique() <= _MOST_IN_LEGEND:
            style.legend(ax)
    if len(axes) < len(panels):
        figure.suptitle(f"{len(axes)} of {len(panels)} conditions")
    return figure
