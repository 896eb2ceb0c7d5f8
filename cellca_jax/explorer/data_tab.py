"""Dropping in tables, seeing how they were read, and settling what is ambiguous."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import panel as pn

import cellca_jax as ca
from cellca_jax.explorer import measured, notes, uploads
from cellca_jax.explorer.arrivals import Arrival, may_have_wells, sorted_out
from cellca_jax.explorer.lanes import Deliver, Lane
from cellca_jax.explorer.measured import LoadedTable
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.uploads import Upload
from cellca_jax.explorer.widgets import Listener

_MOST_TABLES, _MOST_NOTES = 8, 30
_SECONDS_BETWEEN_FILES = 0.5
_HAS_A_FIELD = [name for name in ca.table_options() if name != "layout"]
_LENGTHS = ("um", "mm")
_CHOICES = {
    "area_unit": ("um2", "mm2", "cm2"),
    "time_unit": ("s", "min", "h", "d"),
    "density_unit": ("1/mm2", "1/um2", "1/cm2"),
    "radius_unit": _LENGTHS,
    "position_unit": _LENGTHS,
    "kind": ("number", "log-number", "area-weighted"),
    "repeats": ("add", "average"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy"),
}
_HINT = (
    f"CSV or Excel, up to {uploads.MOST_MEGABYTES} MB each. For a plate, drop in all its wells and its "
    "layout at once. They stay on the machine that cellca runs on."
)


class DataTab:
    def __init__(self, deliver: Deliver, changed: Callable[[], None]) -> None:
        self._changed, self._listener = changed, Listener()
        self.tables: dict[str, LoadedTable] = {}
        self._lanes: dict[str, Lane] = {}
        self._deliver = deliver
        self._problem, self._reading = Note("table-problem"), Note("table-reading")
        self._arrivals, self._arrived = Lane(deliver, self._refuse), list[Upload]()
        self._waiting_layout: Upload | None = None
        self._passed_over: list[str] = []
        self._layout = Note("table-layout")
        self._layout_dropper = uploads.Dropper("drop-layout", self._take_layout, self._refuse)
        self._no_layout = pn.widgets.Button(
            label="Remove the layout", on_click=lambda _: self._remove_layout()
        )
        self._picked = pn.widgets.Select(css_classes=["table-picked"], sizing_mode="stretch_width")
        remove = pn.widgets.Button(label="Remove", on_click=lambda _: self._remove())
        self._holds = pn.widgets.Select(
            label="It holds",
            options={"whatever it is read as": ""} | {text: kind for kind, text in measured.KINDS.items()},
            sizing_mode="stretch_width",
        )
        self._more = pn.widgets.Select(
            label="Say more about it",
            options={"": ""} | {notes.label_of(name): name for name in _HAS_A_FIELD},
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
            notes.heading("Your measurements", _HINT),
            uploads.Dropper("drop-table", self._arrive, self._refuse, multiple=True),
            self._choosing,
            self._problem.view,
            self._settling,
            self._saying,
            self._reading.view,
            pn.Row(self._layout.view, self._no_layout, sizing_mode="stretch_width"),
            self._layout_dropper,
            sizing_mode="stretch_width",
        )
        self._show()

    @property
    def picked(self) -> LoadedTable | None:
        return self.tables.get(self._picked.value)

    def _refuse(self, message: str) -> None:
        self._arrived = []
        self._problem.say(notes.error(message))

    def _arrive(self, upload: Upload) -> None:
        """Files that were dropped together come one by one."""
        others = [one for one in self._arrived if one.path.name != upload.path.name]
        self._arrived = arrived = [*others, upload]
        tables = dict(self.tables)
        self._problem.say(notes.line("Reading…", "hint"))
        self._arrivals.start(
            lambda job: job.show(self._add, sorted_out(arrived, tables)), _SECONDS_BETWEEN_FILES
        )

    def _add(self, arrival: Arrival) -> None:
        """A file takes the place of one with the same name."""
        self._arrived, self._passed_over = [], list(dict.fromkeys(self._passed_over + arrival.passed_over))
        kept = self.tables.keys() - arrival.joined
        if len({*kept, *(table.name for table in arrival.tables)}) > _MOST_TABLES:
            return self._refuse(f"The page holds up to {_MOST_TABLES} tables. Remove one first.")
        layout = arrival.layout or self._waiting_layout
        if not arrival.tables:
            if self.picked and may_have_wells(self.picked) and layout:
                return self._take_layout(layout)
            return self._hold_layout(layout) if layout else self._show()
        self._waiting_layout = None
        for name in self.tables.keys() - kept:
            self._forget(name)
        largest = max(arrival.tables, key=lambda table: len(table.source.files))
        changed = [
            replace(one, layout=layout) if layout and one is largest else one for one in arrival.tables
        ]
        return self.take(changed, largest.name)

    def _take_layout(self, layout: Upload) -> None:
        if table := self.picked:
            self._waiting_layout = None
            return self.take([replace(table, layout=layout)], table.name)
        return self._hold_layout(layout)

    def _hold_layout(self, layout: Upload) -> None:
        self._waiting_layout = layout
        self._problem.say(notes.line(f"{layout.path.name} is the layout. Now drop in its wells.", "hint"))

    def take(self, tables: Sequence[LoadedTable], picked: str | None) -> None:
        """They are read, and stand beside the others."""
        self.tables |= {table.name: table for table in tables}
        self._list(picked)
        for table in tables:
            self._read(table)

    def clear(self) -> None:
        for name in list(self.tables):
            self._forget(name)
        self._passed_over = []

    def _forget(self, name: str) -> None:
        del self.tables[name]
        self._lanes.pop(name).close()

    def _remove(self) -> None:
        if table := self.picked:
            self._forget(table.name)
            self._passed_over = []
            self._list(next(reversed(self.tables), None))

    def _remove_layout(self) -> None:
        if table := self.picked:
            self.take([replace(table, layout=None)], table.name)

    def _list(self, picked: str | None) -> None:
        with self._listener.deaf():
            self._picked.param.update(options=list(self.tables), value=picked)
        self._choosing.visible = self._saying.visible = bool(self.tables)
        self._pick()

    def _pick(self) -> None:
        self._fields = {}
        self._show()
        self._changed()

    def _read(self, table: LoadedTable) -> None:
        if table.name not in self._lanes:
            self._lanes[table.name] = Lane(self._deliver, self._refuse)
        self._problem.say(notes.line("Reading…", "hint"))
        self._lanes[table.name].start(lambda job: job.show(self._keep, measured.read(table)))

    def _read_again(self) -> None:
        options = {name: field.value for name, field in self._fields.items() if field.value}
        if "where" in options:
            options["where"] = options["where"].split(";")
        if table := self.picked:
            self.tables[table.name] = table = replace(table, options=options, holds=self._holds.value)
            self._read(table)

    def _keep(self, table: LoadedTable) -> None:
        self.tables[table.name] = table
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

    def offer_fields(self, message: str) -> None:
        """Those that it names as a remedy."""
        self._offer(dict.fromkeys(filter(_HAS_A_FIELD.__contains__, notes.options_named(message)), ""))

    def _show(self) -> None:
        table, found = self.picked, self.picked and self.picked.inspection
        plain = table.plain if table else str
        problem, said = (table.problem, table.notes[:_MOST_NOTES]) if table else ("", ())
        doubts = [*(found.warnings if found else ())]
        if self._passed_over:
            doubts.append(f"Not read, as they are no tables: {', '.join(self._passed_over)}")
        self._problem.say(*[notes.error(plain(problem))] * bool(problem))
        self._offer(table.options if table else {})
        self.offer_fields(
            " ".join([problem, *doubts, *said, "--where --until" * bool(found and found.is_of_a_plate)])
        )
        with self._listener.deaf():
            self._holds.value = table.holds if table else ""
        layout = table and table.layout
        self._layout.say(
            notes.line(f"Layout: {layout.path.name}" if layout else "Layout, if it is a plate", "heading")
        )
        self._no_layout.visible, self._layout_dropper.visible = bool(layout), not layout
        parts = [notes.line(notes.without_flags(plain(text)), "warning") for text in doubts]
        parts += [notes.line(found.content), notes.table(found.table, 24)] if found else []
        self._reading.say(*parts, *(notes.line(notes.without_flags(plain(note)), "hint") for note in said))

    def close(self) -> None:
        self._arrivals.close()
        self.clear()
