"""The controls that say what a fit is to do."""

from collections.abc import Sequence

import panel as pn

import cellca_jax as ca
from cellca_jax.explorer import fit_orders, notes
from cellca_jax.explorer.fit_orders import FitChoices
from cellca_jax.explorer.measured import LoadedTable
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.setups import Experiment
from cellca_jax.explorer.widgets import Listener

_IN_COLUMNS = ".bk-input-group { display: grid; grid-template-columns: 1fr 1fr 1fr; }"


def _ticks(name: str) -> pn.widgets.CheckBoxGroup:
    return pn.widgets.CheckBoxGroup(
        css_classes=[name], stylesheets=[_IN_COLUMNS], sizing_mode="stretch_width"
    )


def _field(name: str, label: str, **look: object) -> pn.widgets.TextInput:
    return pn.widgets.TextInput(
        label=label, css_classes=[f"fit-{name}"], width=170, margin=(2, 0, 2, 10), **look
    )


class FitForm:
    def __init__(self) -> None:
        self._listener = Listener()
        self._kind = pn.widgets.Select(label="Fit", css_classes=["fit-kind"], sizing_mode="stretch_width")
        self._free, self._per_group = _ticks("fit-free"), _ticks("fit-per_group")
        self._on_groups = Note("fit-groups")
        self._texts = {
            flag: _field(flag, notes.label_of(flag), placeholder=f"as in {example}")
            for flag, example in notes.OF_FITS.items()
        }
        self._assumed = {
            name: _field(name, f"Assumed {name} ({ca.Scratch.unit(name)})", description=field.description)
            for name, field in ca.Scratch.model_fields.items()
            if name in ("density", "height", "gap")
        }
        self._shown: object = None
        self._usual: dict[str, str] = {}
        self._kept: FitChoices | None = None
        self._listener.on_change(self._kind, self._fill)
        self.view = pn.Column(
            self._kind,
            notes.heading("Free", "Tick the values to fit. The others stay as they are."),
            self._free,
            self._on_groups.view,
            self._per_group,
            pn.FlexBox(*self._assumed.values(), *self._texts.values(), sizing_mode="stretch_width"),
            sizing_mode="stretch_width",
        )

    @property
    def choices(self) -> FitChoices | None:
        if self._kept or self._shown is None:
            return self._kept
        fixed, texts = (
            {name: box.value.strip() for name, box in boxes.items() if box.visible and box.value.strip()}
            for boxes in (self._assumed, self._texts)
        )
        return FitChoices(self._kind.value, list(self._free.value), list(self._per_group.value), fixed, texts)

    def keep(self, choices: FitChoices | None) -> None:
        """Those of a project. They are shown once its table has been read."""
        self._kept = choices

    def show(self, kinds: Sequence[str], table: LoadedTable, setup: Experiment) -> None:
        self._table, self._setup = table, setup
        options = {fit_orders.TITLES[kind]: kind for kind in kinds}
        wanted = self._kept.kind if self._kept else self._kind.value if options == self._kind.options else ""
        with self._listener.deaf():
            self._kind.param.update(options=options, value=wanted if wanted in kinds else kinds[0])
        self._fill()

    def _tick(self, names: list[str], usual: list[str], conditions: Sequence[str]) -> None:
        is_same = self._shown == (self._kind.value, names, bool(conditions))
        self._shown = self._kind.value, names, bool(conditions)
        # Any curves may have a column that sets a dose.
        own: Sequence[str] = (
            usual[:1]
            if conditions and (self._kind.value != "curves" or not self._setup.model.constants)
            else []
        )
        free, own = (self._free.value, self._per_group.value) if is_same else (own or usual, own)
        free, own = self._kept[1:3] if self._kept else (free, own)
        self._free.param.update(options=names, value=[name for name in free if name in names])
        self._per_group.param.update(
            options=names,
            value=[name for name in own if name in names],
            visible=fit_orders.simulates(self._kind.value),
        )

    def _fill(self) -> None:
        kind = self._kind.value
        conditions = self._table.conditions if fit_orders.simulates(kind) else ()
        self._tick(*fit_orders.fittable(kind, self._setup), conditions)
        found = f"The groups differ in {' and '.join(conditions)}." if conditions else "No groups were found."
        said = (
            notes.line("Per group", "heading"),
            notes.line(f"Tick those that each has for itself. {found}", "hint"),
        )
        self._on_groups.say(*said * fit_orders.simulates(kind))
        usual = {
            name: f"{value:g}" for name, value in fit_orders.assumed(kind, self._table, self._setup).items()
        }
        for name, box in self._assumed.items():
            box.visible = name in usual
            if box.value == self._usual.get(name, ""):  # It follows the page until the user types another.
                box.value = usual.get(name, "")
        for flag, box in self._texts.items():
            box.visible = flag in fit_orders.flags_of(kind)
        if self._kept:
            for name, box in (self._assumed | self._texts).items():
                box.value = {**self._kept.fixed, **self._kept.texts}.get(name, "")
        self._usual, self._kept = usual, None
