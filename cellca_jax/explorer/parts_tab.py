"""Editing a model's types, variables, fields, events and observables."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import cast

import panel as pn

import cellca_jax as ca
from cellca_jax.explorer import notes
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.setups import Experiment
from cellca_jax.explorer.widgets import MONOSPACE, Listener

Entry = dict[str, object]
_OWN = "own values"  # A type's parameters and constants.
# For each part its keys, each with an example. One with = takes pairs, parted by semicolons.
_KEYS = {
    "types": {"share": "0.5", "becomes": "another type", _OWN: "alpha = 0.5; death_max = 1"},
    "variables": {"start": "0", "rate": "1 - age", "noise": "0", "daughters": "the mother's value"},
    "fields": {
        "diffusion": "in µm²/s",
        **dict.fromkeys(("start", "supply", "decay", "secretion", "uptake"), "0"),
        "edge": "none",
    },
    "events": {
        "at": "36 h",
        "every": "once",
        "set": "dose = 1",
        "remove": "x > 0",
        "become": "mutant = 0.1",
        "fields": "oxygen = 1",
    },
    "observables": {"formula": "mean(area)"},
}
_ABOUT = {
    "types": "Kinds of cells, whose shares add up to 1. Their own rules are under Rules.",
    "variables": "Numbers that each cell carries, and that rules can read. Rates are per day.",
    "fields": "What diffuses between the squares, such as oxygen. Rules can read it by its name.",
    "events": "What is done to the tissue at a given time. Constants are added under Rules.",
    "observables": "Further curves, from sums and means over the cells.",
}


def _text(value: object) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{name} = {_text(one)}" for name, one in value.items())
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _pairs(text: str, key: str) -> dict[str, str]:
    pairs = [[side.strip() for side in part.split("=", 1)] for part in text.split(";") if part.strip()]
    if any(len(pair) < 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
        raise ca.InputError(f"{key} takes NAME = VALUE, once for each name, parted by semicolons. Mend it.")
    return dict(pairs)


def _entries(model: ca.Model, part: str) -> dict[str, Entry]:
    """By name, as the boxes show them."""
    if part == "events":
        return {f"Event {number}": dict(event) for number, event in enumerate(model.events, 1)}
    if part == "observables":
        return {name: {"formula": text} for name, text in model.observables.items()}
    entries = {name: dict(entry) for name, entry in getattr(model, part).items()}
    for entry in entries.values() if part == "types" else ():
        entry[_OWN] = {name: entry.pop(name) for name in list(entry) if name not in (*_KEYS[part], "rules")}
    return entries


def _model_with(model: ca.Model, part: str, texts: Mapping[str, Mapping[str, str]]) -> ca.Model:
    """A box that was not changed keeps its value as it was given."""
    earlier, entries = _entries(model, part), dict[str, Entry]()
    for name, boxes in texts.items():
        entries[name] = entry = {
            key: value for key, value in earlier.get(name, {}).items() if key not in boxes
        }
        for key, text in ((key, text) for key, text in boxes.items() if text):
            takes_pairs = " = " in _KEYS[part][key] or (key == "becomes" and "=" in text)
            usual = earlier.get(name, {}).get(key)
            entry[key] = usual if text == _text(usual) else _pairs(text, key) if takes_pairs else text
        entry |= cast(Entry, entry.pop(_OWN, {}))
    forms = {
        "events": list(entries.values()),
        "observables": {name: one.get("formula", "") for name, one in entries.items()},
    }
    return ca.Model(**model.settings() | {part: forms.get(part, entries)})  # type: ignore[arg-type]


class PartsTab:
    """The boxes are a draft. It runs once it has no mistake."""

    def __init__(self, change: Callable[[Experiment, bool], None]) -> None:
        self._change, self._listener = change, Listener()
        self._part = pn.widgets.RadioButtonGroup(
            options=list(_KEYS), css_classes=["part"], margin=(6, 10, 2, 10)
        )
        self._name = pn.widgets.TextInput(
            placeholder="a name", css_classes=["part-name"], sizing_mode="stretch_width"
        )
        self._about, self._mistake = Note("part-about"), Note("part-mistake")
        self._boxes: dict[str, dict[str, pn.widgets.TextInput]] = {}
        self._cards, self._shown = pn.Column(sizing_mode="stretch_width"), dict[str, Entry]()
        self._listener.on_change(self._part, self._fill)
        add = pn.widgets.Button(label="Add", on_click=lambda _: self._add())
        self.view = pn.Column(
            self._part,
            self._about.view,
            pn.Row(self._name, add, sizing_mode="stretch_width"),
            self._mistake.view,
            self._cards,
            sizing_mode="stretch_width",
        )

    def show(self, setup: Experiment, is_new: bool) -> None:
        """A draft with a mistake stays, so that a constant can be added for it."""
        self._setup = setup
        if _entries(setup.model, self._part.value) != self._shown or not self._about.view.visible:
            self._fill()

    def _fill(self) -> None:
        part = self._part.value
        self._shown = _entries(self._setup.model, part)
        self._about.say(notes.line(_ABOUT[part], "hint"))
        self._mistake.say()
        self._name.visible = part != "events"
        self._build(
            {name: {key: _text(one.get(key, "")) for key in _KEYS[part]} for name, one in self._shown.items()}
        )

    def _card(self, name: str, texts: Mapping[str, str]) -> pn.Column:
        rows, self._boxes[name] = [], {}
        for key, example in _KEYS[self._part.value].items():
            self._boxes[name][key] = box = pn.widgets.TextInput(
                value=texts.get(key, ""),
                placeholder=example,
                css_classes=["-".join(["part", *name.split(), *key.split()])],
                stylesheets=[MONOSPACE],
                sizing_mode="stretch_width",
                margin=(1, 10, 1, 0),
            )
            self._listener.on_change(box, self._apply)
            label = Note("part-key", notes.line(key)).view
            label.param.update(sizing_mode="fixed", width=72, align="center")
            rows.append(pn.Row(label, box, sizing_mode="stretch_width"))
        remove = pn.widgets.Button(
            label="Remove", css_classes=[f"remove-{'-'.join(name.split())}"], margin=(6, 10, 2, 0)
        )
        remove.on_click(partial(self._remove, name))
        title = notes.heading(name)
        title.align = "end"
        return pn.Column(
            pn.Row(title, remove, sizing_mode="stretch_width"), *rows, sizing_mode="stretch_width"
        )

    def _build(self, texts: Mapping[str, Mapping[str, str]]) -> None:
        self._boxes = {}
        self._cards.objects = [self._card(name, some) for name, some in texts.items()]

    @property
    def _texts(self) -> dict[str, dict[str, str]]:
        return {
            name: {key: box.value.strip() for key, box in some.items()} for name, some in self._boxes.items()
        }

    def _set_entries(self, texts: dict[str, dict[str, str]]) -> None:
        """The shares of types are made even if their number changes."""
        for some in texts.values() if self._part.value == "types" else ():
            some["share"] = f"{1 / len(texts):.6g}"
        numbered = {f"Event {number}": some for number, some in enumerate(texts.values(), 1)}
        self._build(numbered if self._part.value == "events" else texts)
        self._apply()

    def _add(self) -> None:
        name = (
            "Event"
            if self._part.value == "events"
            else self._name.value_input.strip() or self._name.value.strip()
        )
        if not name or name in self._boxes:
            return self._mistake.say(notes.error("It needs a name of its own. Type one beside Add."))
        self._name.param.update(value="", value_input="")
        return self._set_entries(self._texts | {name: {}})

    def _remove(self, name: str, _: object) -> None:
        self._set_entries({other: some for other, some in self._texts.items() if other != name})

    def _apply(self) -> None:
        try:
            setup = replace(self._setup, model=_model_with(self._setup.model, self._part.value, self._texts))
        except ca.InputError as error:
            return self._mistake.say(notes.error(f"Not yet in force: {error}"))
        self._mistake.say()
        self._shown = _entries(setup.model, self._part.value)
        if setup != self._setup:
            self._change(setup, list(setup.model.types) != list(self._setup.model.types))
        return None
