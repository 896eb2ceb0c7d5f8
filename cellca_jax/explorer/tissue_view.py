"""The tissue on the page, with its time slider and its colours."""

from collections.abc import Callable

import numpy as np
import panel as pn
import xarray as xr
from bokeh.models import ColumnDataSource, LinearColorMapper
from bokeh.palettes import Viridis256

import cellca_jax as ca
from cellca_jax.explorer import frames, notes
from cellca_jax.explorer.frames import MapImage
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.widgets import Listener, colour_bar, plain_figure, push

_NO_IMAGE: dict[str, list[object]] = {name: [] for name in ("image", "x", "y", "width", "height")}
_MILLISECONDS_PER_FRAME = 180


class TissueView:
    def __init__(self, recolour: Callable[[], None], retime: Callable[[], None]) -> None:
        self._listener, self._retime = Listener(), retime
        self._maps: xr.Dataset | None = None
        self.frame: MapImage | None = None
        self._colour = pn.widgets.Select(
            options=["density"], css_classes=["colour"], width=160, margin=(2, 10)
        )
        self._slice = pn.widgets.IntSlider(
            label="Slice",
            start=0,
            end=1,
            show_value=False,
            tooltips=False,
            css_classes=["slice"],
            sizing_mode="stretch_width",
            margin=(0, 10),
            visible=False,
        )
        self._time = pn.widgets.IntSlider(
            start=0,
            end=1,
            value=1,
            show_value=False,
            tooltips=False,
            css_classes=["time"],
            sizing_mode="stretch_width",
            align="center",
        )
        self._play = pn.widgets.Button(
            label="Play", width=70, margin=(2, 0, 2, 10), on_click=lambda _: self._toggle()
        )
        self._clock = pn.state.add_periodic_callback(self._step, _MILLISECONDS_PER_FRAME, start=False)
        self._listener.on_change(self._colour, recolour)
        self._listener.on_change(self._time, self._move_in_time)
        self._listener.on_change(self._slice, self._draw)
        self._caption = Note("tissue-caption")
        self._source = ColumnDataSource(dict(_NO_IMAGE), name="tissue")
        self._scale = LinearColorMapper(Viridis256, low=0, high=1)
        self._bar = colour_bar(self._scale, width=10, visible=False)
        plot = plain_figure(
            match_aspect=True, tools="pan,wheel_zoom,reset", x_axis_label="x (mm)", y_axis_label="y (mm)"
        )
        plot.image_rgba("image", "x", "y", "width", "height", source=self._source)
        plot.add_layout(self._bar, "right")
        plot.grid.visible = False
        plot.x_range.range_padding = plot.y_range.range_padding = 0.02
        self._pane = pn.pane.Bokeh(plot, sizing_mode="stretch_both", min_height=300, margin=(0, 10))
        self.view = pn.Column(
            pn.Row(self._colour, self._slice, sizing_mode="stretch_width"),
            self._caption.view,
            self._pane,
            pn.Row(self._play, self._time, sizing_mode="stretch_width"),
            sizing_mode="stretch_both",
        )

    @property
    def colour(self) -> str:
        return str(self._colour.value)

    def offer_colours(self, model: "ca.Model") -> None:
        """Types are shown as soon as there are any."""
        options = frames.colours_of(model)
        colour = "type" if "type" in options and "type" not in self._colour.options else self.colour
        with self._listener.deaf():
            self._colour.param.update(options=options, value=colour if colour in options else "density")

    def say(self, text: str) -> None:
        self._caption.say(notes.line(text))

    def show(self, maps: xr.Dataset | None, remark: str = "") -> None:
        """The time stays where it is, or at the end."""
        self._maps, self._remark = maps, remark
        if maps is not None and (values := frames.layer(maps, self.colour)) is not None:
            self._range, last, slices = frames.scale_of(values), maps.time.size - 1, maps.sizes.get("z", 1)
            is_within = self.frame is not None and self._time.value < self._time.end
            index = (
                int(np.abs(maps.time.values - self.frame.time).argmin()) if self.frame and is_within else last
            )
            with self._listener.deaf():
                self._time.param.update(end=max(1, last), value=index if last else 1)
                if not self._slice.visible or self._slice.end != slices - 1:
                    self._slice.param.update(end=max(1, slices - 1), value=slices // 2, visible=slices > 1)
        self._draw()

    def _toggle(self) -> None:
        if self._clock.running:
            self._clock.stop()
        else:
            self._time.value %= self._time.end
            self._clock.start()
        self._play.label = "Pause" if self._clock.running else "Play"

    def _step(self) -> None:
        if self._time.value < self._time.end:
            self._time.value += 1
        elif self._clock.running:
            self._toggle()

    def _move_in_time(self) -> None:
        self._draw()
        self._retime()

    def _draw(self) -> None:
        if (maps := self._maps) is None or frames.layer(maps, self.colour) is None:
            self.frame, self._source.data, self._bar.visible = None, dict(_NO_IMAGE), False
            self._caption.say()
            return push(self._pane)
        maps = maps.isel(z=min(self._slice.value, maps.sizes.get("z", 1) - 1), missing_dims="ignore")
        index = min(self._time.value, maps.time.size - 1)
        self.frame = frame = frames.frame(maps, self.colour, index, self._range)
        left, right, bottom, top = frame.extent
        image = frame.pixels.view(np.uint32)[..., 0]
        self._source.data = {
            "image": [image],
            "x": [left],
            "y": [bottom],
            "width": [right - left],
            "height": [top - bottom],
        }
        self._scale.update(low=frame.scale[0], high=frame.scale[1])
        self._bar.update(title=frame.scale_label, visible=not frame.types)
        lacks_speed = self.colour == "speed" and not maps.speed[index].notnull().any()
        depth = f"slice at z = {float(maps.z):.0f} µm" if "z" in maps.coords else ""
        remarks = [f"Day {frame.time:.4g}", depth, self._remark, "too early for a speed" * lacks_speed]
        keys = [("■", colour, name) for name, colour in frame.types.items()]
        self._caption.say(notes.line(", ".join(filter(None, remarks))), notes.legend(keys))
        return push(self._pane)
