"""Dropping in tables, seeing how they were read, and settling what is ambiguous."""

from collections.abc import Callable, Mapping
from pathlib import Path

import panel as pn

import cellca_jax as ca
from cellca_jax.explorer import measured, notes, uploads
from cellca_jax.explorer.lanes import Deliver, Errand, Lane
from cellca_jax.explorer.measured import LoadedTable
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.widgets import Listener

_MOST_TABLES, _MOST_NOTES = 8, 30
_LENGTHS = ("um", "mm")
_CHOICES = {
    "area_unit": ("um2", "mm2", "cm2"),
    "time_unit": ("s", "min", "h", "d"),
    "density_unit": ("1/mm2", "1/um2", "1/cm2"),
    "radius_unit": _LENGTHS,
    "position_unit": _LENGTHS,
    "kind": ("number", "log-number", "area-weighted"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy"),
}
_HINT = f"CSV or Excel, up to {uploads.MOST_MEGABYTES} MB. It stays on the machine that cellca runs on."


class DataTab:
    def __init__(self, deliver: Deliver, changed: Callable[[], None]) -> None:
        self._changed, self._listener = changed, Listener()
        self.tables: dict[str, LoadedTable] = {}
        self._lanes: dict[str, Lane] = {}
        self._deliver = deliver
        self._problem, self._reading = Note("table-problem"), Note("table-reading")
        self._dropper = uploads.Dropper("drop-table", self.add, self._refuse)
        self._picked = pn.widgets.Select(css_classes=["table-picked"], sizing_mode="stretch_width")
        remove = pn.widgets.Button(label="Remove", on_click=lambda _: self._remove())
        self._holds = pn.widgets.Select(
            label="It holds",
            options={"whatever it is read as": ""} | {text: kind for kind, text in measured.KINDS.items()},
            sizing_mode="stretch_width",
        )
        self._more = pn.widgets.Select(
            label="Say more about it",
            options={"": ""} | {notes.label_of(name): name for name in ca.table_options()},
            sizing_mode="stretch_width",
        )
        self._fields: dict[str, pn.widgets.Widget] = {}
        self._settling = pn.FlexBox(sizing_mode="stretch_width")
        self._listener.on_change(self._picked, self._pick)
        self._listener.on_change(self._holds, self._read_again)
        self._listener.on_change(self._more, self._add_field)
        self._choosing = pn.Row(self._picked, remove, sizing_mode="stretch_width", visible=False)
        self._saying = pn.Row(self._holds, self._more, sizing_mode="stretch_width", visible=False)
        self.view = pn.Column(
            notes.heading("A table of measurements", _HINT),
            self._dropper,
            self._choosing,
            self._problem.view,
            self._settling,
            self._reading.view,
            self._saying,
            sizing_mode="stretch_width",
        )

    @property
    def picked(self) -> LoadedTable | None:
        return self.tables.get(self._picked.value)

    def _refuse(self, message: str) -> None:
        self._problem.say(notes.error(message))

    def add(self, path: Path) -> None:
        """A file takes the place of one with the same name."""
        if earlier := self.tables.get(path.name):
            uploads.forget(earlier.path)
        elif len(self.tables) == _MOST_TABLES:
            uploads.forget(path)
            return self._refuse(f"The page holds up to {_MOST_TABLES} tables. Remove one first.")
        self.tables[path.name] = LoadedTable(path)
        self._list(path.name)
        return self._read(path, {}, "")

    def _remove(self) -> None:
        if table := self.picked:
            uploads.forget(self.tables.pop(table.path.name).path)
            self._lanes.pop(table.path.name).close()
            self._list(next(reversed(self.tables), None))

    def _list(self, picked: str | None) -> None:
        with self._listener.deaf():
            self._picked.param.update(options=list(self.tables), value=picked)
        self._choosing.visible = self._saying.visible = bool(self.tables)
        self._pick()

    def _pick(self) -> None:
        self._fields = {}
        self._show()
        self._changed()

    def _read(self, path: Path, options: Mapping[str, str | bool | list[str]], holds: str) -> None:
        def work(job: Errand) -> None:
            job.show(self._keep, measured.read(path, options, holds))

        if path.name not in self._lanes:
            self._lanes[path.name] = Lane(self._deliver, self._refuse)
        self._problem.say(notes.line("Reading…", "hint"))
        self._lanes[path.name].start(work)

    def _read_again(self) -> None:
        options = {name: field.value for name, field in self._fields.items() if field.value}
        if "where" in options:
            options["where"] = options["where"].split(";")
        if table := self.picked:
            self._read(table.path, options, self._holds.value)

    def _keep(self, table: LoadedTable) -> None:
        self.tables[table.path.name] = table
        self._show()
        self._changed()

    def _field(self, name: str, value: str | bool | list[str]) -> pn.widgets.Widget:
        look = {"label": notes.label_of(name), "css_classes": [f"option-{name}"], "width": 165}
        meaning = ca.table_options()[name] + " Part several with a semicolon." * (name == "where")
        field: pn.widgets.Widget
        if name == "pool":
            field = pn.widgets.Checkbox(value=bool(value), align="end", **look | {"label": "Pool all groups"})
        elif name in _CHOICES:
            field = pn.widgets.Select(options=["", *_CHOICES[name]], value=value, description=meaning, **look)
        else:
            text = ";".join(value) if isinstance(value, list) else value
            field = pn.widgets.TextInput(value=text, description=meaning, **look)
        self._listener.on_change(field, self._read_again)
        return field

    def _offer(self, options: Mapping[str, str | bool | list[str]]) -> None:
        self._fields |= {
            name: self._field(name, value) for name, value in options.items() if name not in self._fields
        }
        self._settling.objects = list(self._fields.values())

    def _add_field(self) -> None:
        self._offer({self._more.value: ""})
        with self._listener.deaf():
            self._more.value = ""

    def _show(self) -> None:
        table = self.picked or LoadedTable(Path())
        problem = uploads.without_folder(table.problem, table.path) if table.problem else ""
        self._problem.say(*[notes.error(problem)] * bool(problem))
        asked = notes.options_named(" ".join([problem, *table.notes])) if problem else []
        self._offer({**dict.fromkeys(asked, ""), **table.options})
        with self._listener.deaf():
            self._holds.value = table.holds
        said = (
            notes.without_flags(uploads.without_folder(note, table.path))
            for note in table.notes[:_MOST_NOTES]
        )
        parts = [notes.line(note, "hint") for note in said]
        if found := table.inspection:
            parts = [notes.line(found.content), *parts, notes.table(found.table)]
        self._reading.say(*parts)

    def close(self) -> None:
        for lane in self._lanes.values():
            lane.close()
        self._dropper.close()
