"""One tab of the explorer: its controls on the left, and the stage on the right."""

import panel as pn
import xarray as xr

import cellca_jax as ca
from cellca_jax.explorer import notes
from cellca_jax.explorer.charts import Measurement
from cellca_jax.explorer.data_tab import DataTab
from cellca_jax.explorer.fit_tab import FitTab
from cellca_jax.explorer.lanes import Deliver
from cellca_jax.explorer.mask_tab import MaskTab
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.opening import Opened, point_dimensions
from cellca_jax.explorer.rules_tab import RulesTab
from cellca_jax.explorer.setups import SCENARIOS, Experiment, flat_examples, named
from cellca_jax.explorer.stage import Stage
from cellca_jax.explorer.sweep_tab import SweepTab
from cellca_jax.explorer.values_tab import ValuesTab
from cellca_jax.explorer.widgets import Listener

_OPENED = "(opened)"
_SIDE_WIDTH = 410


class Page:
    """`height` is in CSS."""

    def __init__(self, opened: Opened, deliver: Deliver, height: str = "100vh") -> None:
        self._opened, self._listener = opened, Listener()
        self._stage = Stage(deliver, lambda message: self._rules.blame(message))
        self._values, self._rules = ValuesTab(self.change, self._stage.refuse), RulesTab(self.change)
        self._data, self._mask = DataTab(deliver, self._show_tables), MaskTab(deliver, self.change)
        self._fit = FitTab(deliver, self._take_fitted)
        self._sweep = None
        if opened.result is not None and point_dimensions(opened.result):
            self._sweep = SweepTab(opened.result, self._show_saved)
        self._start, self._about = self._start_menu(), Note("about")
        self._tabs = pn.Tabs(
            *([("Sweep", self._sweep.view)] if self._sweep else []),
            ("Values", self._values.view),
            ("Rules", self._rules.view),
            ("Data", self._data.view),
            ("Mask", self._mask.view),
            ("Fit", self._fit.view),
            dynamic=True,  # Drawing them all would hold up the page.
            sizing_mode="stretch_width",
        )
        self._tabs.active = len(self._tabs) - 1 if opened.fit else 0
        self._tabs.param.watch(lambda _: self._choose_main(), "active")
        self._fit.figure.param.watch(lambda _: self._choose_main(), "object")
        self.view = self._laid_out(height)
        self._take(opened.setup, is_new=True)

    def _laid_out(self, height: str) -> pn.Row:
        reset = pn.widgets.Button(
            label="Reset", align="end", margin=(5, 10, 5, 0), on_click=lambda _: self.begin()
        )
        scrolling = {"height": height, "overflow-y": "auto"}
        side = pn.Column(
            pn.Row(self._start, reset, sizing_mode="stretch_width"),
            self._about.view,
            self._tabs,
            width=_SIDE_WIDTH,
            styles=scrolling | {"background": "#f6f7f9"},
        )
        self._stage.view.styles = {"min-height": f"max({height}, 540px)"}
        main = pn.Column(self._stage.view, self._fit.figure, sizing_mode="stretch_both", styles=scrolling)
        return pn.Row(side, main, sizing_mode="stretch_both", styles={"min-height": height})

    def _choose_main(self) -> None:
        """Beside a finished fit stands its figure."""
        figure = self._fit.figure
        figure.visible = self._tabs.active == len(self._tabs) - 1 and figure.object is not None
        self._stage.view.visible = not figure.visible

    def _take_fitted(self, setup: Experiment) -> None:
        self._load(setup)
        self._tabs.active = self._tabs.objects.index(self._values.view)

    def _start_menu(self) -> pn.widgets.Select:
        examples = flat_examples()
        scenarios = [name for name in SCENARIOS if name not in (*examples, "pattern")]
        groups = {
            "Examples": {name: name for name in examples},
            "The paper's model in a": {name: name for name in scenarios},
        }
        is_listed = self._opened.name in (*examples, *scenarios) and self._opened.setup is named(
            self._opened.name
        )
        if not is_listed:
            groups = {"Opened": {f"{self._opened.name} (opened)": _OPENED}} | groups
        menu = pn.widgets.Select(
            label="Start from",
            groups=groups,
            value=self._opened.name if is_listed else _OPENED,
            css_classes=["start"],
            sizing_mode="stretch_width",
        )
        self._listener.on_change(menu, self.begin)
        return menu

    def begin(self) -> None:
        """Show what the menu names."""
        opened, name = self._opened, self._start.value
        if name != _OPENED:
            self._load(named(name))
        elif self._sweep:
            self._sweep.go_to({})
        elif opened.result is not None:
            self._show_saved(opened.result, opened.name)
        else:
            self._load(opened.setup)
            if opened.fit:
                self._fit.open(opened.fit)

    def _take(self, setup: Experiment, is_new: bool) -> None:
        self._setup = setup
        for tab in (self._values, self._rules, self._mask):
            tab.show(setup, is_new)
        self._fit.show(setup, self._data.picked, list(self._data.tables.values()))
        about = ca.examples().get(setup.origin) if setup.origin == self._start.value else None
        self._about.say(*[notes.line(about, "hint")] if about else [])

    def change(self, setup: Experiment, is_new: bool = False) -> None:
        with pn.io.hold():
            self._take(setup, is_new)
            self._stage.simulate(setup, self._values.spans)

    def _load(self, setup: Experiment) -> None:
        self.change(setup, is_new=True)

    def _show_saved(self, result: xr.Dataset, label: str) -> None:
        self._take(Experiment.of(ca.config_of(result)), is_new=True)
        self._stage.open(self._setup, self._values.spans, result, label)

    def _show_tables(self) -> None:
        tables = list(self._data.tables.values())
        self._stage.overlay([Measurement(table.path.name, table.points) for table in tables])
        self._fit.show(self._setup, self._data.picked, tables)

    def close(self) -> None:
        for part in (self._stage, self._data, self._mask, self._fit):
            part.close()
