"""What all figures share. No global Matplotlib setting is changed."""

import io
import math
import textwrap
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from cellca_jax.calibration.fit import unit_of_fitted
from cellca_jax.data.quantities import QUANTITIES, named_by_user
from cellca_jax.plots.lettering import lettered

# Okabe and Ito's colours, which stay apart for colour-blind readers; so does viridis.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#000000")
FORMATS = ("png", "pdf", "svg")
DASHES = ("-", "--", "-.", ":")
PANEL = (4.6, 3.5)
# The usual level takes twice as long, for a file that is hardly smaller.
_PNG: dict[str, Any] = {"metadata": {"Source": "cellca_jax"}, "pil_kwargs": {"compress_level": 3}}
# Journals refuse Type 3 fonts, and outlines cannot be edited.
_TEXT_AS_TEXT: dict[Any, object] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=PANEL, layout="constrained", FigureClass=_ShownFigure)[1]


class _ShownFigure(Figure):
    """Notebooks show a plain Figure only once pyplot has drawn one. This one finds its fonts, too."""

    def draw(self, renderer: RendererBase) -> None:
        with lettered(self):
            super().draw(renderer)

    def savefig(self, *given: Any, **options: Any) -> None:
        with rc_context(_TEXT_AS_TEXT):
            super().savefig(*given, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", facecolor="white")
        return image.getvalue()


def panels(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = PANEL,
    margins: dict[str, float] | None = None,
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure that needs no screen, and its axes in reading order. With fixed margins it draws faster."""
    figure = _ShownFigure(
        figsize=(size[0] * columns, size[1] * rows), layout=None if margins else "constrained"
    )
    return figure, list(figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins, **options).ravel())


def grid(
    count: int, most_columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, list[Axes]]:
    """So many panels, in as few rows as they need."""
    rows = math.ceil(count / most_columns)
    figure, found = panels(rows, math.ceil(count / rows), size, **options)
    for ax in found[count:]:
        ax.remove()
    return figure, found[:count]


def save(figure: Figure, path: Path | io.BytesIO, dpi: float | None = None, kind: str = "") -> None:
    """`kind` is the format, for a draft whose suffix does not tell it."""
    kind = kind or cast(Path, path).suffix[1:]
    dpi = dpi or (120 if kind == "png" else 300)  # Maps and clouds of points are pictures in any format.
    figure.savefig(path, dpi=dpi, format=kind, facecolor="white", **(_PNG if kind == "png" else {}))


def plain(text: object) -> str:
    """A user's text, kept from being read as math or as a hidden legend entry."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def wrapped(text: object, width: int) -> str:
    return plain(textwrap.fill(str(text), width, max_lines=3, placeholder="…", break_on_hyphens=False))


def observable_label(name: str, unit: str | None = None) -> str:
    quantity = QUANTITIES.get(name) or named_by_user(name)
    unit = quantity.unit if unit is None else unit
    return plain(quantity.label[:1].upper() + quantity.label[1:]) + f" ({unit})" * (unit not in ("", "cells"))


def label(values: xr.DataArray) -> str:
    name, unit = values.attrs.get("long_name", values.name), values.attrs.get("units")
    return f"{name} ({unit})" if unit else str(name)


def parameter_label(name: str) -> str:
    unit = unit_of_fitted(name)
    return f"{plain(name)} ({unit})" if unit else plain(name)


def ordered_colours(count: int) -> list[Any]:
    return list(colormaps["viridis"](np.linspace(0, 0.88, count)))


def legend(ax: Axes, **options: Any) -> None:
    ax.legend(**{"fontsize": "small", "framealpha": 0.7, "edgecolor": "none", **options})


class _PlainLog(LogFormatter):
    def __call__(self, value: float, pos: int | None = None) -> str:
        leading = round(value / 10 ** math.floor(math.log10(value) + 1e-9), 3) if value > 0 else 0
        sparse = self.axis is not None and np.ptp(np.log10(self.axis.get_view_interval())) > 0.8
        return f"{value:g}" if super().__call__(value, pos) and (not sparse or leading in (1, 2, 5)) else ""


class PowersOfTen(LogFormatter):
    """As plain text, since the parser for mathematics takes long to start."""

    def __call__(self, value: float, pos: int | None = None) -> str:
        power = round(math.log10(value)) if value > 0 else 0
        return "10" + str(power).translate(_RAISED) if math.isclose(value, 10**power) else f"{value:g}"


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis 20, 50, 100, where 2 × 10¹ would crowd it."""
    axis.set_major_formatter(_PlainLog())
    axis.set_minor_formatter(_PlainLog(minor_thresholds=(2, 2)))


def as_picture(ax: Axes) -> None:
    """Equal scales, and a scale bar in place of ticks."""
    width = abs(float(np.diff(ax.get_xlim())[0]))
    decade = 10 ** math.floor(math.log10(width / 4))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 4 * (1 + 1e-9))
    text = f"{length / 1000:g} mm" if length >= 1000 else f"{length:g} µm"
    bar = AnchoredSizeBar(ax.transData, length, text, "lower left", size_vertical=width / 120, pad=0.3)
    bar.patch.set(alpha=0.8, edgecolor="none")
    ax.add_artist(bar)
    ax.set(xticks=[], yticks=[], aspect="equal")
