"""Measured curves under their simulations, with a colour for each condition."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from cellca_jax.calibration.automaton.noise import ABSOLUTE, Scales
from cellca_jax.calibration.headers import SETTING
from cellca_jax.plots import style

_MOST_IN_LEGEND = 16
_WIDE = 30  # An axis whose values span this factor is logarithmic.


def _together(table: pd.DataFrame, held_out: pd.DataFrame | None) -> pd.DataFrame:
    """In the order of their settings. Tissues that start from their own measurements are told by name."""
    parts = [table.assign(is_out=False), *([] if held_out is None else [held_out.assign(is_out=True)])]
    rows = pd.concat(parts, ignore_index=True)
    rows["condition"] = rows.get("condition", rows.tissue).where(lambda names: names != "", rows.tissue)
    settings = [name for name in rows if name.startswith(SETTING)]
    return rows.sort_values(settings, kind="stable") if settings else rows


def _along(rows: pd.DataFrame) -> str:
    """Curves of one time, as after a row of doses, are drawn against the one value that differs."""
    varied = [name for name in rows if name.startswith(SETTING) and rows[name].nunique() > 1]
    return (
        varied[0]
        if rows.time[rows.time > 0].nunique() == 1 == rows.time.nunique() and len(varied) == 1
        else "time"
    )


def _colours(rows: pd.DataFrame) -> dict[str, ColorType]:
    names = rows.condition.unique()
    is_ordered = any(name.startswith(SETTING) for name in rows) or len(names) > len(style.COLOURS) - 2
    return dict(zip(names, style.ordered_colours(len(names)) if is_ordered else style.COLOURS, strict=False))


def _draw(ax: Axes, rows: pd.DataFrame, along: str, colour: ColorType) -> None:
    for is_out, some in rows.groupby("is_out"):
        errors = some.sd if "sd" in some and some.sd.notna().any() else None
        shape = "s" if is_out else "o"
        ax.errorbar(
            some[along],
            some.measured,
            errors,
            fmt=shape,
            color=colour,
            markersize=3.5,
            elinewidth=0.7,
            fillstyle="none" if is_out else "full",
        )
    means = rows.groupby(along)[[name for name in ("model", "low", "high") if name in rows]].mean()
    ax.plot(
        means.index,
        means.model,
        "--" if rows.is_out.all() else "-",
        color=colour,
        marker="_" * (len(means) == 1),
    )
    if "low" in means:
        ax.fill_between(means.index, means.low, means.high, color=colour, alpha=0.15, linewidth=0)


def _spread_out(ax: Axes, axis: str, values: "pd.Series[float]") -> None:
    """A logarithmic axis that still shows 0, if the values span much."""
    if (positive := values[values > 0]).empty or positive.max() < _WIDE * positive.min():
        return
    scale = ax.set_xscale if axis == "x" else ax.set_yscale
    if (values <= 0).any():
        scale(
            "symlog",
            linthresh=10 ** math.floor(math.log10(max(positive.min(), positive.max() / 1e4))),
            linscale=0.4,
        )
    else:
        scale("log")


def _key(rows: pd.DataFrame) -> list[Line2D | Patch]:
    colours = _colours(rows) if _along(rows) == "time" and rows.condition.nunique() > 1 else {}
    names = list(colours)[:: math.ceil(len(colours) / _MOST_IN_LEGEND) or 1]
    has_errors = "sd" in rows and bool(rows.sd.notna().any())
    return [
        *(Line2D([], [], color=colours[name], linewidth=4, label=style.plain(name)) for name in names),
        Line2D(
            [],
            [],
            color="0.3",
            marker="o",
            markersize=3.5,
            linestyle="",
            label="Measured" + " ± SD" * has_errors,
        ),
        *[
            Line2D(
                [],
                [],
                color="0.3",
                marker="s",
                markersize=3.5,
                fillstyle="none",
                linestyle="--",
                label="Held out",
            )
        ]
        * bool(rows.is_out.any()),
        Line2D([], [], color="0.3", label="Model"),
        *[Patch(color="0.85", label="95% prediction band")] * ("low" in rows),
    ]


def _panel(ax: Axes, everything: pd.DataFrame, name: str, is_relative: bool) -> None:
    rows, along, colours = everything[everything.group == name], _along(everything), _colours(everything)
    for condition, some in rows.groupby("condition" if along == "time" else "group", sort=False):
        _draw(ax, some, along, colours.get(str(condition), style.COLOURS[0]))
    ax.set_ylabel(style.observable_label(name, rows.unit.iloc[0] if "unit" in rows else None))
    ax.set_xlabel("Time (d)" if along == "time" else style.parameter_label(along.removeprefix(SETTING)))
    if is_relative:
        _spread_out(ax, "y", rows.measured)
    if along != "time":
        _spread_out(ax, "x", rows[along])
    if (rows.measured >= 0).all() and ax.get_yscale() == "symlog":
        ax.set_ylim(bottom=-0.3 * ax.yaxis.get_transform().linthresh)  # type: ignore[attr-defined]


def plot_conditions(
    table: pd.DataFrame, name: str, ax: Axes | None, held_out: pd.DataFrame | None, is_relative: bool
) -> Axes:
    ax, rows = style.axes(ax), _together(table, held_out)
    _panel(ax, rows, name, is_relative)
    style.legend(ax, handles=_key(rows), fontsize="x-small")
    return ax


def curves_overview(
    table: pd.DataFrame, held_out: pd.DataFrame | None = None, scales: Scales | None = None
) -> Figure:
    """A panel for each observable."""
    rows = _together(table, held_out)
    names = rows.group.unique()
    columns = min(len(names), 3)
    width = style.PANEL[0] + 1.9 / columns  # With room for the key.
    figure, axes = style.panels(math.ceil(len(names) / columns), columns, (width, 3.9))
    for name, ax in zip(names, axes, strict=False):
        _panel(ax, rows, name, scales is None or name not in scales or scales[name].kind != ABSOLUTE)
    for ax in axes[len(names) :]:
        ax.remove()
    figure.legend(handles=_key(rows), loc="outside right upper", fontsize="small", frameon=False)
    return figure
