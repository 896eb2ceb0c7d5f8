"""What the page shows, as a figure to keep."""

import io
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cellca_jax.explorer.charts import Chart
from cellca_jax.explorer.frames import MapImage


def _legend(ax: Axes, handles: Sequence[Artist]) -> None:
    """Labels come from file names, so none is hidden for its underscore or read as mathematics."""
    if handles:
        legend = ax.legend(handles, ["label"] * len(handles), fontsize="small")
        for text, handle in zip(legend.get_texts(), handles, strict=True):
            text.set(text=handle.get_gid(), parse_math=False)


def _draw_frame(ax: Axes, frame: MapImage) -> None:
    ax.imshow(frame.pixels, origin="lower", extent=frame.extent, interpolation="nearest")
    ax.set(title=f"Day {frame.time:.4g}", xlabel="x (mm)", ylabel="y (mm)")
    if frame.types:
        _legend(ax, [Patch(color=colour, gid=name) for name, colour in frame.types.items()])
    else:
        scale = ScalarMappable(Normalize(*frame.scale), "viridis")
        ax.figure.colorbar(scale, ax=ax, label=frame.scale_label, shrink=0.8)


def _draw_chart(ax: Axes, chart: Chart) -> None:
    for band in chart.bands:
        ax.fill_between(band.x, band.low, band.high, color=band.colour, alpha=0.25, linewidth=0)
        for one in band.each:
            ax.plot(band.x, one, color=band.colour, alpha=0.45, linewidth=0.6)
        ax.plot(band.x, band.mean, "--" if band.is_dashed else "-", color=band.colour, gid=band.label)
    for some in chart.points:
        ax.vlines(some.x, some.low, some.high, color=some.colour, linewidth=0.8)
        ax.plot(some.x, some.y, "o", color=some.colour, markersize=3.5, gid=some.label)
    x_scale, y_scale = ("log" if is_log else "linear" for is_log in chart.is_log)
    ax.set(xlabel=chart.x_label, ylabel=chart.y_label, xscale=x_scale, yscale=y_scale)
    _legend(ax, [line for line in ax.lines if line.get_gid()])


def png(frame: MapImage | None, charts: Sequence[Chart]) -> bytes:
    count = len(charts) + bool(frame)
    figure = Figure(figsize=(4.8 * count, 4), layout="constrained")
    axes = list(figure.subplots(1, count, squeeze=False)[0])
    if frame:
        _draw_frame(axes.pop(0), frame)
    for ax, chart in zip(axes, charts, strict=True):
        _draw_chart(ax, chart)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=200)
    return image.getvalue()
