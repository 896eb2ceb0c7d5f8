"""Sliders and fields for every number."""

import math
from collections.abc import Callable
from functools import partial

import panel as pn

import cellca_jax as ca
from cellca_jax.explorer import knobs, notes
from cellca_jax.explorer.knobs import Span
from cellca_jax.explorer.setups import RUN_FIELDS, Experiment
from cellca_jax.explorer.widgets import Listener

_MAY_BE_EMPTY = ("cell_area", "cell_volume", "pixel_size")
_SMALL_LABEL = "label, .bk-slider-title { font-size: 12px; }"


def _written(value: object) -> str:
    return "" if value is None else f"{value:.8g}" if isinstance(value, float) else str(value)


def _typed_fields(setup: Experiment) -> dict[str, list[str]]:
    """By heading, the numbers that have no slider."""
    sliders, kind = knobs.sliding(setup), type(setup.scenario)
    of_the_start = [name for name in kind.model_fields if kind.takes_numbers(name)]
    if getattr(setup.scenario, "profile", None):
        of_the_start = [name for name in of_the_start if name not in ("radius", "density", "gap")]
    of_other_space = "volume0" if setup.scenario.space.axes == 2 else "a0"
    others = [name for name in setup.values() if name not in (*kind.model_fields, of_other_space)]
    groups = {f"The {kind.name}": of_the_start, "Further parameters": others}
    return {title: [name for name in names if name not in sliders] for title, names in groups.items()}


class ValuesTab:
    def __init__(self, change: Callable[[Experiment], None], refuse: Callable[[str], None]) -> None:
        self._change, self._refuse, self._listener = change, refuse, Listener()
        self._sliders: dict[str, pn.widgets.FloatSlider] = {}
        self._boxes: dict[str, pn.widgets.TextInput] = {}
        self._options: dict[str, pn.widgets.TextInput] = {}
        self._layout: object = None
        self.spans: dict[str, Span] = {}
        self.view = pn.Column(sizing_mode="stretch_width")

    def show(self, setup: Experiment, is_new: bool) -> None:
        """A new setup gets its sliders' ranges anew."""
        self._setup, sliding = setup, knobs.sliding(setup)
        if (layout := (list(sliding), _typed_fields(setup))) != self._layout:
            self._layout = layout
            self._build(*layout)
        kept, values = {} if is_new else self.spans, setup.values()
        self.spans = {
            name: kept[name]
            if name in kept and kept[name].low <= value <= kept[name].high
            else knobs.span_around(setup, name, value)
            for name, value in sliding.items()
        }
        with self._listener.deaf():
            for name, (low, high, step) in self.spans.items():
                slider = self._sliders[name]
                # A rounded echo would pull back a slider that is being dragged.
                value = slider.value if math.isclose(slider.value, sliding[name]) else sliding[name]
                slider.param.update(start=low, end=high, step=step, value=value)
            for name, box in self._boxes.items():
                box.value = _written(values[name])
            for name, box in self._options.items():
                box.value = _written(setup.options.get(name))

    def _named(self, name: str) -> str:
        unit = self._setup.unit(name)
        return f"{name} ({unit})" if unit else name

    def _box(
        self, name: str, edit: Callable[[Experiment, str, object], Experiment], **look: object
    ) -> pn.widgets.TextInput:
        box = pn.widgets.TextInput(css_classes=[f"value-{name}"], stylesheets=[_SMALL_LABEL], **look)
        self._listener.on_change(box, lambda: self._set(edit, name, box.value.strip() or None))
        return box

    def _slider_row(self, name: str) -> pn.Row:
        self._sliders[name] = slider = pn.widgets.FloatSlider(
            label=f"{self._named(name)}: {knobs.meaning(self._setup, name)}",
            show_value=False,
            tooltips=False,
            css_classes=[f"slider-{name}"],
            stylesheets=[_SMALL_LABEL],
            sizing_mode="stretch_width",
            margin=(3, 10),
        )
        self._listener.on_change(
            slider, lambda: self._set(Experiment.with_value, name, float(f"{slider.value:.10g}"))
        )
        self._boxes[name] = self._box(
            name, Experiment.with_value, width=72, align="end", margin=(3, 10, 3, 0)
        )
        return pn.Row(slider, self._boxes[name], sizing_mode="stretch_width")

    def _build(self, sliding: list[str], typed: dict[str, list[str]]) -> None:
        self._sliders, self._boxes = {}, {}
        field, grid = (
            partial(self._box, width=112, margin=(2, 0, 2, 10)),
            partial(pn.FlexBox, sizing_mode="stretch_width"),
        )
        self._options = {
            name: field(name, Experiment.with_option, label=name, description=meaning)
            for name, meaning in RUN_FIELDS.items()
        }
        parts = [*map(self._slider_row, sliding), notes.heading("The run"), grid(*self._options.values())]
        for title, names in typed.items():
            for name in names:
                meaning = knobs.meaning(self._setup, name)
                self._boxes[name] = field(
                    name, Experiment.with_value, label=self._named(name), description=meaning
                )
            parts += [notes.heading(title), grid(*(self._boxes[name] for name in names))] if names else []
        self.view.objects = parts

    def _set(self, edit: Callable[[Experiment, str, object], Experiment], name: str, value: object) -> None:
        try:
            if value is None and name not in _MAY_BE_EMPTY:
                raise ca.InputError(f"{name} cannot be empty. Give a number.")
            changed = edit(self._setup, name, value)
        except ca.InputError as error:
            self.show(self._setup, is_new=False)
            self._refuse(str(error))
        else:
            self._change(changed)
