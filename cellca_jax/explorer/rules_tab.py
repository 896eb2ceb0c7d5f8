"""Editing the rules, with each mistake below its formula."""

from collections.abc import Callable
from dataclasses import replace

import panel as pn

import cellca_jax as ca
from cellca_jax.explorer import notes
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.setups import Experiment
from cellca_jax.explorer.widgets import MONOSPACE, Listener

_LABELS = {
    "division": "division: share of gamma_max",
    "growth": "growth: share of alpha",
    "migration": "migration: share of v_max",
    "death": "death: share of death_max",
    "switch": "switch of type: share of switch_max",
    "potential": "potential: cells avoid steps up it",
    "drift": "drift: share of drift_max, as in along(1, 0)",
}
_HELP = (
    "A formula can use area, fill, density, time, stage, x and y, any parameter or constant, "
    "+ - * / ** < >, and exp, log, sqrt, abs, min and max. Press Enter to run it."
)


class RulesTab:
    def __init__(self, change: Callable[[Experiment], None]) -> None:
        self._change, self._listener = change, Listener()
        self._owner = pn.widgets.Select(label="Rules of", sizing_mode="stretch_width")
        self._boxes = {rule: self._box(f"rule-{rule}", label) for rule, label in _LABELS.items()}
        self._mistakes = {rule: Note(f"mistake-{rule}") for rule in _LABELS}
        self._constant = self._box("new-constant", "New constant, as in: capacity = 4000")
        self._constant_note = Note("mistake-constant")
        self._listener.on_change(self._owner, self._fill)
        self._listener.on_change(self._constant, self._add_constant)
        for box in self._boxes.values():
            self._listener.on_change(box, lambda: self._apply(self._setup))
        self.view = pn.Column(
            Note("help", notes.line(_HELP, "hint")).view,
            self._owner,
            *(part for rule, box in self._boxes.items() for part in (box, self._mistakes[rule].view)),
            self._constant,
            self._constant_note.view,
            sizing_mode="stretch_width",
        )

    @staticmethod
    def _box(name: str, label: str) -> pn.widgets.TextInput:
        return pn.widgets.TextInput(
            label=label,
            css_classes=[name],
            stylesheets=[MONOSPACE],
            sizing_mode="stretch_width",
            margin=(3, 10),
        )

    def _title(self, rule: str) -> str:
        return f"{self._owner.value}.{rule}" if self._owner.value else rule

    def show(self, setup: Experiment, is_new: bool) -> None:
        """A formula with a mistake stays in its box, unless the setup is a new one."""
        self._setup = setup
        if is_new:
            owners = {"all cells": ""} | {f"the type {name}": name for name in setup.model.types}
            with self._listener.deaf():
                self._owner.param.update(options=owners, value="", visible=bool(setup.model.types))
            self._fill()
        for rule, box in self._boxes.items():
            if box.value == setup.rules().get(self._title(rule), ""):
                self._mistakes[rule].say()

    def _fill(self) -> None:
        with self._listener.deaf():
            for rule, box in self._boxes.items():
                box.value = self._setup.rules().get(self._title(rule), "")
                inherited = self._setup.model if self._owner.value else self._setup.plain_model
                box.placeholder = inherited.rules[rule]
                self._mistakes[rule].say()

    def blame(self, message: str) -> None:
        """For a mistake that shows only when the rule runs."""
        for rule, mistake in self._mistakes.items():
            if message.startswith(f"The rule {self._title(rule)} = "):
                mistake.say(notes.error(message))

    def _apply(self, setup: Experiment) -> None:
        """All boxes, since a new constant may mend any of them."""
        for rule, box in self._boxes.items():
            try:
                is_same = box.value == setup.rules().get(self._title(rule), "")
                setup = setup if is_same else setup.with_rule(self._title(rule), box.value)
            except ca.InputError as error:
                place = (
                    [notes.marked(box.value.strip(), error.position)]
                    if isinstance(error, ca.FormulaError)
                    else []
                )
                self._mistakes[rule].say(*place, notes.error(str(error)))
            else:
                self._mistakes[rule].say()
        if setup != self._setup:
            self._change(setup)

    def _add_constant(self) -> None:
        name, equals, value = (part.strip() for part in self._constant.value.partition("="))
        try:
            if name and not equals:
                raise ca.InputError(f"{name} lacks a value. Write {name} = 1.")
            model = self._setup.model.replace(constants={name: value} if name else None)
        except ca.InputError as error:
            self._constant_note.say(notes.error(str(error)))
            return
        self._constant_note.say()
        with self._listener.deaf():
            self._constant.value = ""
        self._apply(replace(self._setup, model=model))
