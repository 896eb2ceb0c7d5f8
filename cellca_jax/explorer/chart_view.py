"""A chart on the page, with its menu of subjects."""

from collections.abc import Callable, Mapping

import numpy as np
import panel as pn
from bokeh.models import ColumnDataSource, CustomJSTickFormatter
from bokeh.plotting import figure

from cellca_jax.explorer import notes
from cellca_jax.explorer.charts import Chart
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.widgets import Listener, plain_figure, push

Columns = dict[str, list[object]]
_TICKS = 'return tick.toLocaleString("en", {maximumSignificantDigits: 6})'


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


class ChartView:
    def __init__(self, name: str, redraw: Callable[[], None]) -> None:
        self._name, self._listener = name, Listener()
        self._menu = pn.widgets.Select(css_classes=[f"{name}-subject"], width=200, margin=(2, 10))
        self._listener.on_change(self._menu, redraw)
        self._legend = Note(f"{name}-legend")
        self.pane = pn.pane.Bokeh(sizing_mode="stretch_both", min_height=170, margin=(0, 10))
        self._is_log: tuple[bool, bool] | None = None
        self.chart = Chart("", "", (False, False), [], [])
        self.view = pn.Column(
            pn.Row(self._menu, self._legend.view, sizing_mode="stretch_width"),
            self.pane,
            sizing_mode="stretch_both",
        )

    @property
    def subject(self) -> str:
        return str(self._menu.value)

    def offer(self, subjects: Mapping[str, str], subject: str) -> None:
        with self._listener.deaf():
            self._menu.param.update(options={title: name for name, title in subjects.items()}, value=subject)

    def _new_figure(self, is_log: tuple[bool, bool], columns: Mapping[str, Columns]) -> figure:
        """Bokeh cannot change the kind of an axis."""
        x_axis, y_axis = ("log" if one else "linear" for one in is_log)
        plot = plain_figure(x_axis_type=x_axis, y_axis_type=y_axis, tools="box_zoom,reset")
        self._sources = {
            part: ColumnDataSource(data, name=f"{self._name}-{part}") for part, data in columns.items()
        }
        bands, runs, means, points = self._sources.values()
        plot.patches("x", "y", source=bands, fill_color="colour", fill_alpha=0.25, line_color=None)
        plot.multi_line("x", "y", source=runs, color="#0072B2", alpha=0.45)
        plot.multi_line("x", "y", source=means, color="colour", line_dash="dash", line_width=2)
        plot.segment("x", "low", "x", "high", source=points, color="colour")
        plot.scatter("x", "y", source=points, color="colour", size=5, line_color=None, fill_alpha=0.8)
        plot.axis.formatter = CustomJSTickFormatter(code=_TICKS)
        return plot

    def draw(self, chart: Chart) -> None:
        self.chart, columns = chart, _columns(chart)
        if is_new := chart.is_log != self._is_log:
            self._is_log, self._plot = chart.is_log, self._new_figure(chart.is_log, columns)
        else:
            for part, data in columns.items():
                self._sources[part].data = data
        self._plot.xaxis.axis_label, self._plot.yaxis.axis_label = chart.x_label, chart.y_label
        if is_new:
            self.pane.object = self._plot
        keys = [("╍" if band.is_dashed else "━", band.colour, band.label) for band in chart.bands]
        self._legend.say(notes.legend(keys + [("●", some.colour, some.label) for some in chart.points]))
        push(self.pane)
