"""A sweep's points, of which a click picks one."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import panel as pn
import xarray as xr
from bokeh.models import ColumnDataSource, HoverTool, LinearColorMapper, TapTool
from bokeh.palettes import Viridis256

from cellca_jax.explorer import charts, notes
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.opening import point_dimensions
from cellca_jax.explorer.widgets import Listener, colour_bar, plain_figure, push

_HINT = "Click a point to see its runs. It shows the mean at the end; a grey one has no finished run."


def _is_spaced_by_ratios(values: "pd.Series[float]") -> bool:
    return bool(
        values.min() > 0 and values.max() > 8 * values.min() and values.median() < values.mean() / 1.3
    )


class SweepView:
    def __init__(self, sweep: xr.Dataset, pick: Callable[[xr.Dataset, str], None]) -> None:
        self._sweep, self._pick, self._listener = sweep, pick, Listener()
        self._dims = point_dimensions(sweep)
        of_points = [str(name) for name, values in sweep.coords.items() if values.dims == ("point",)]
        self._names = [name for name in of_points if name != "point"] or self._dims
        shape = [sweep.sizes[dim] for dim in self._dims]
        self._places = pd.DataFrame(np.indices(shape).reshape(len(shape), -1).T, columns=self._dims)
        self._values = pd.DataFrame(
            {name: sweep[name].values[self._places[sweep[name].dims[0]]] for name in self._names}
        )
        self._at = dict.fromkeys(self._dims, 0)
        curves = charts.observables(sweep)
        titles = {title: name for name, title in charts.subjects(sweep).items() if name in curves}
        self._observable = pn.widgets.Select(options=titles, sizing_mode="stretch_width")
        self._axes = [
            pn.widgets.Select(
                label=label, options=self._names, value=name, width=165, visible=len(self._names) > 2
            )
            for label, name in zip(("Across", "Up"), self._names, strict=False)
        ]
        # They reach the points that lie behind each other.
        self._menus = {
            dim: pn.widgets.Select(
                label=self._label(dim),
                options={f"{value:.8g}": index for index, value in enumerate(sweep[dim].values)},
                width=165,
            )
            for dim in self._dims
            if dim != "point"
        }
        for menu in (self._observable, *self._axes):
            self._listener.on_change(menu, self._draw)
        for menu in self._menus.values():
            self._listener.on_change(
                menu, lambda: self.go_to({dim: one.value for dim, one in self._menus.items()})
            )
        self._pane = pn.pane.Bokeh(
            sizing_mode="stretch_width", height=320, css_classes=["sweep"], margin=(0, 10)
        )
        self.view = pn.Column(
            Note("help", notes.line(_HINT, "hint")).view,
            self._observable,
            self._pane,
            pn.FlexBox(*self._axes, *self._menus.values(), sizing_mode="stretch_width"),
            sizing_mode="stretch_width",
        )
        self._draw()

    def _label(self, name: str) -> str:
        attrs = self._sweep[name].attrs
        title = name if name in self._names else attrs["long_name"]
        return f"{title} ({attrs['units']})" if attrs.get("units") else title

    def _rows(self, dims: list[str]) -> "pd.Index[int]":
        """Of the points that agree with the picked one in these."""
        return self._places.index[(self._places[dims] == [self._at[dim] for dim in dims]).all(axis=1)]

    def _draw(self) -> None:
        axes, name = [menu.value for menu in self._axes], self._observable.value
        self._shown = self._rows([dim for dim in self._menus if dim not in axes])
        ends = pd.DataFrame(self._sweep[name].isel(time=-1).values.reshape(len(self._places), -1)).mean(
            axis=1
        )
        x = self._values[axes[0]]
        y = self._values[axes[1]] if axes[1:] else ends.fillna(0 if ends.isna().all() else ends.min())
        kinds = ["log" if _is_spaced_by_ratios(values) else "linear" for values in (x, y)]
        plot = plain_figure(
            x_axis_type=kinds[0], y_axis_type=kinds[1], tools="", toolbar_location=None, name="sweep"
        )
        plot.x_range.range_padding = plot.y_range.range_padding = 0.2
        plot.xaxis.axis_label, plot.yaxis.axis_label = self._label(axes[0]), self._label([*axes, name][1])
        columns = {"x": x, "y": y, "value": ends}
        source = ColumnDataSource(
            {key: values[self._shown].to_numpy() for key, values in columns.items()}, name="sweep-points"
        )
        low, high = (0, 1) if ends.isna().all() else (ends.min(), ends.max())
        scale = LinearColorMapper(Viridis256, low=low, high=high, nan_color="#C8C8C8")
        size = 18 if len(self._shown) < 150 else 7
        dots = plot.scatter("x", "y", source=source, size=size, color={"field": "value", "transform": scale})
        dots.nonselection_glyph = None
        self._ring = ColumnDataSource({"x": [], "y": []})
        plot.scatter(
            "x", "y", source=self._ring, size=size + 7, fill_color=None, line_color="#D55E00", line_width=3
        )
        plot.add_tools(
            TapTool(renderers=[dots], mode="replace"), HoverTool(renderers=[dots], tooltips="@value")
        )
        plot.add_layout(colour_bar(scale, height=10, title=self._label(name)), "below")
        source.selected.on_change("indices", lambda _, __, indices: self._click(indices))
        self._xy, self._pane.object = (x, y), plot
        self._mark()

    def _mark(self) -> None:
        row = self._rows(self._dims)
        self._ring.data = {axis: values[row].tolist() for axis, values in zip("xy", self._xy, strict=True)}
        push(self._pane)

    def _click(self, indices: list[int]) -> None:
        if indices:
            self.go_to(self._places.loc[self._shown[indices[0]]].to_dict())

    def go_to(self, place: dict[str, int]) -> None:
        self._at |= place
        with self._listener.deaf():
            for dim, menu in self._menus.items():
                menu.value = self._at[dim]
        (row,) = self._rows(self._dims)
        self._mark() if row in self._shown else self._draw()
        label = ", ".join(f"{name} = {value:.4g}" for name, value in self._values.loc[row].items())
        self._pick(self._sweep.isel(self._at), label)
