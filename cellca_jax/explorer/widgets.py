"""What the parts of the page share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import panel as pn
from bokeh.models import ColorBar, CustomJSTickFormatter, LinearColorMapper
from bokeh.plotting import figure
from panel.widgets import Widget


class Listener:
    """It tells a user's change from the page's own: what is set while it is `deaf` calls nothing."""

    def __init__(self) -> None:
        self._depth = 0

    def on_change(self, widget: Widget, react: Callable[[], object]) -> None:
        widget.param.watch(lambda _: self._depth or react(), "value")

    @contextmanager
    def deaf(self) -> Iterator[None]:
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1


def plain_ticks() -> CustomJSTickFormatter:
    return CustomJSTickFormatter(code='return tick.toLocaleString("en", {maximumSignificantDigits: 6})')


def colour_bar(scale: LinearColorMapper, **options: object) -> ColorBar:
    return ColorBar(
        color_mapper=scale,
        formatter=plain_ticks(),
        title_text_font_style="normal",
        title_text_font_size="12px",
        **options,
    )


def plain_figure(**options: object) -> figure:
    plot = figure(sizing_mode="stretch_both", toolbar_inner=True, **options)
    plot.toolbar.update(logo=None, autohide=True)
    plot.axis.axis_label_text_font_style, plot.axis.axis_label_text_font_size = "normal", "12px"
    plot.axis.formatter = plain_ticks()
    return plot


def push(pane: pn.pane.Bokeh) -> None:
    """A server sends changes of a figure by itself, but a notebook does not."""
    if not (pn.state.curdoc and pn.state.curdoc.session_context):
        pn.io.push_notebook(pane)
