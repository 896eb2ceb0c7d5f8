"""What the parts of the page share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import panel as pn
from bokeh.models import ColorBar, CustomJSTickFormatter, LinearColorMapper
from bokeh.plotting import figure
from panel.widgets import Widget

import cellca_jax as ca
from cellca_jax.explorer import notes

MONOSPACE = "input.bk-input { font-family: monospace; font-size: 11.5px; padding: 0 6px; }"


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


class Starter:
    """A button that starts and stops long work, with its progress."""

    def __init__(self, name: str, start: Callable[[], None], stop: Callable[[], None]) -> None:
        self._name, self._start, self._stop, self.is_running = name, start, stop, False
        self._button = pn.widgets.Button(color="primary", on_click=lambda _: self._toggle())
        self._bar = pn.indicators.Progress(css_classes=[f"{name}-bar"], sizing_mode="stretch_width")
        self._state = notes.Note(f"{name}-state")
        self.view = pn.Column(self._button, self._state.view, self._bar, sizing_mode="stretch_width")
        self.end()

    def _set(self, is_running: bool, *said: notes.Html) -> None:
        self.is_running = is_running
        self._button.label = f"{'Stop' if is_running else 'Start'} the {self._name}"
        self._bar.param.update(visible=is_running, value=-1)
        self._state.say(*said)

    def _toggle(self) -> None:
        if self.is_running:
            self._stop()
            self.end(notes.line(f"The {self._name} was stopped."))
        else:
            self._set(True, notes.line("Starting…"))
            self._start()

    def follow(self, progress: "ca.Progress") -> None:
        self._state.say(notes.line(f"{progress.title}: {progress.done} of {progress.runs} runs"))
        self._bar.value = 100 * progress.done // progress.runs

    def end(self, *said: notes.Html) -> None:
        self._set(False, *said)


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
