"""A chart on the page, with its menu of subjects."""

from collections.abc import Callable, Mapping

import numpy as np
import panel as pn
from bokeh.models import BasicTicker, ColumnDataSource, DataRange1d, LinearScale, LogScale, LogTicker
from bokeh.plotting import figure

from cellca_jax.explorer import notes
from cellca_jax.explorer.charts import COLOURS, Chart
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.widgets import Listener, plain_figure, push

Columns = dict[str, list[object]]


def _columns(chart: Chart) -> dict[str, Columns]:
    bands, points = chart.bands, chart.points
    colours: list[object] = [band.colour for band in bands]
    return {
        "bands": {
            "x": [np.r_[band.x, band.x[::-1]] for band in bands],
            "y": [np.r_[band.low, band.high[::-1]] for band in bands],
            "colour": colours,
        },
        "runs": {
            "x": [band.x for band in bands for _ in band.each],
            "y": [one for band in bands for one in band.each],
        },
        "means": {
            "x": [band.x for band in bands],
            "y": [band.mean for band in bands],
            "colour": colours,
            "dash": ["dashed" if band.is_dashed else "solid" for band in bands],
        },
        "points": {
            **{
                name: [value for some in points for value in getattr(some, name)]
                for name in ("x", "y", "low", "high")
            },
            "colour": [some.colour for some in points for _ in some.x],
        },
    }


def _plot_of(sources: Mapping[str, ColumnDataSource]) -> figure:
    plot, (bands, runs, means, points) = plain_figure(tools="box_zoom,reset"), sources.values()
    plot.patches("x", "y", source=bands, fill_color="colour", fill_alpha=0.25, line_color=None)
    plot.multi_line("x", "y", source=runs, color=COLOURS[0], alpha=0.45)
    plot.multi_line("x", "y", source=means, color="colour", line_dash="dash", line_width=2)
    plot.segment("x", "low", "x", "high", source=points, color="colour")
    plot.scatter("x", "y", source=points, color="colour", size=5, line_color=None, fill_alpha=0.8)
    return plot


class ChartView:
    def __init__(self, name: str, redraw: Callable[[], None]) -> None:
        self._listener, self._legend = Listener(), Note(f"{name}-legend")
        self._menu = pn.widgets.Select(css_classes=[f"{name}-subject"], width=200, margin=(2, 10))
        self._listener.on_change(self._menu, redraw)
        self.chart = Chart("", "", (False, False), [], [])
        self._sources = {
            part: ColumnDataSource(data, name=f"{name}-{part}") for part, data in _columns(self.chart).items()
        }
        self._plot = _plot_of(self._sources)
        self._pane = pn.pane.Bokeh(self._plot, sizing_mode="stretch_both", min_height=150, margin=(0, 10))
        self.view = pn.Column(
            self._menu,
            self._legend.view,
            self._pane,
            sizing_mode="stretch_both",
        )

    @property
    def subject(self) -> str:
        return str(self._menu.value)

    def offer(self, subjects: Mapping[str, str], subject: str) -> None:
        with self._listener.deaf():
            self._menu.param.update(options={title: name for name, title in subjects.items()}, value=subject)

    def _set_axis(self, name: str, label: str, is_log: bool) -> None:
        """A new range comes last, since Bokeh's keeps its zoom and its kind of scale."""
        scale, ticker = (LogScale, LogTicker) if is_log else (LinearScale, BasicTicker)
        self._plot.update(**{f"{name}_scale": scale(), f"{name}_range": DataRange1d()})
        getattr(self._plot, f"{name}axis")[0].update(axis_label=label, ticker=ticker())

    def draw(self, chart: Chart) -> None:
        if chart[:3] != self.chart[:3]:
            self._set_axis("x", chart.x_label, chart.is_log[0])
            self._set_axis("y", chart.y_label, chart.is_log[1])
        self.chart = chart
        for part, data in _columns(chart).items():
            self._sources[part].data = data
        keys = [("╍" if band.is_dashed else "━", band.colour, band.label) for band in chart.bands]
        self._legend.say(notes.legend(keys + [("●", some.colour, some.label) for some in chart.points]))
        push(self._pane)
