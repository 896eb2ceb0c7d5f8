"""One tab of the explorer: its controls on the left, and the stage on the right."""

from functools import partial

import panel as pn
import xarray as xr

import cellca_jax as ca
from cellca_jax.explorer import fit_orders, notes, projects
from cellca_jax.explorer.charts import Measurement
from cellca_jax.explorer.data_tab import DataTab
from cellca_jax.explorer.downloads import download_button
from cellca_jax.explorer.fit_tab import FitTab
from cellca_jax.explorer.lanes import Deliver, Lane
from cellca_jax.explorer.mask_tab import MaskTab
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.opening import Opened, point_dimensions
from cellca_jax.explorer.parts_tab import PartsTab
from cellca_jax.explorer.projects import Project
from cellca_jax.explorer.rules_tab import RulesTab
from cellca_jax.explorer.setups import SCENARIOS, Experiment, named
from cellca_jax.explorer.stage import Stage
from cellca_jax.explorer.sweep_tab import SweepTab
from cellca_jax.explorer.uploads import Dropper, Upload
from cellca_jax.explorer.values_tab import ValuesTab
from cellca_jax.explorer.widgets import Listener

_OPENED = "(opened)"
_SIDE_WIDTH = 410
_TABS = ("Values", "Rules", "Model", "Data", "Mask", "Fit", "Sweep")
_NARROW_TABS = ".bk-tab { padding: 4px 7px; }"


class Page:
    """`height` is in CSS. A page that is reloaded goes on with the `earlier` one's project."""

    def __init__(
        self, opened: Opened, deliver: Deliver, height: str = "100vh", earlier: Project | None = None
    ) -> None:
        self._opened, self._waiting, self._listener = opened, earlier or opened.project, Listener()
        self._stage = Stage(deliver, lambda message: self._rules.blame(message))
        self._values, self._rules = ValuesTab(self.change, self._stage.refuse), RulesTab(self.change)
        self._parts, self._sweep = PartsTab(self.change), SweepTab(deliver, self._show_saved)
        self._data, self._mask = DataTab(deliver, self._show_tables), MaskTab(deliver, self.change)
        self._fit = FitTab(deliver, self._take_fitted, self._data.offer_fields, self._choose_main)
        self._start, self._about = self._start_menu(), Note("about")
        self._projects = Lane(deliver, lambda message: self._about.say(notes.error(message)))
        self._opener = Dropper(
            "drop-project", self._open_project, lambda text: self._about.say(notes.error(text))
        )
        self._offered: Experiment | None = None  # The setup that was last chosen to suit a table.
        tabs = self._values, self._rules, self._parts, self._data, self._mask, self._fit, self._sweep
        self._tabs = pn.Tabs(
            *zip(_TABS, (tab.view for tab in tabs), strict=True),
            dynamic=True,  # Drawing them all would hold up the page.
            sizing_mode="stretch_width",
            stylesheets=[_NARROW_TABS],
        )
        if is_sweep := opened.result is not None and bool(point_dimensions(opened.result)):
            assert opened.result is not None
            self._sweep.take(opened.result)
        self._tabs.active = _TABS.index("Fit" if opened.fit else "Sweep" if is_sweep else "Values")
        self._tabs.param.watch(lambda _: self._choose_main(), "active")
        self.view = self._laid_out(height)
        self._take(opened.setup, is_new=True)

    def _laid_out(self, height: str) -> pn.Row:
        look = {"align": "end", "margin": (5, 4, 5, 0)}
        reset = pn.widgets.Button(label="Reset", on_click=lambda _: self.begin(), **look)
        save = download_button(
            "Project", "project.zip", lambda: partial(projects.packed, self.project(), self._setup)
        )
        save.param.update(**look | {"margin": (5, 4, 7, 0)})
        self._opener.visible = False
        opening = pn.widgets.Button(label="Open", **look)
        opening.on_click(lambda _: setattr(self._opener, "visible", not self._opener.visible))
        scrolling = {"height": height, "overflow-y": "auto"}
        side = pn.Column(
            pn.Row(self._start, reset, save, opening, sizing_mode="stretch_width"),
            self._opener,
            self._about.view,
            self._tabs,
            width=_SIDE_WIDTH,
            styles=scrolling | {"background": "#f6f7f9"},
        )
        self._stage.view.styles = {"min-height": f"max({height}, 540px)"}
        main = pn.Column(
            self._stage.view, self._fit.result.view, sizing_mode="stretch_both", styles=scrolling
        )
        return pn.Row(side, main, sizing_mode="stretch_both", styles={"min-height": height})

    def _choose_main(self) -> None:
        """Beside a finished fit stand its figures."""
        result = self._fit.result
        result.view.visible = _TABS[self._tabs.active] == "Fit" and result.shown is not None
        self._stage.view.visible = not result.view.visible

    def _take_fitted(self, setup: Experiment) -> None:
        self._load(setup)
        self._tabs.active = _TABS.index("Values")

    def _start_menu(self) -> pn.widgets.Select:
        examples = list(ca.examples())
        scenarios = [name for name in SCENARIOS if name not in (*examples, "pattern")]
        groups = {
            "Examples": {name: name for name in examples},
            "The paper's model in a": {name: name for name in scenarios},
        }
        name = self._opened.name
        is_listed = name in (*examples, *scenarios) and self._opened.setup is named(name)
        if not is_listed:
            groups = {"Opened": {f"{name} (opened)": _OPENED}} | groups
        menu = pn.widgets.Select(
            label="Start from",
            groups=groups,
            value=name if is_listed else _OPENED,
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
        elif opened.result is not None and point_dimensions(opened.result):
            self._sweep.take(opened.result).go_to({})
        elif opened.result is not None:
            self._show_saved(opened.result, opened.name)
        else:
            self._load(opened.setup)
            if opened.fit:
                self._fit.open(opened.fit)

    def resume(self) -> None:
        """Once the page is there."""
        project, self._waiting = self._waiting, None
        self._restore(project) if project else self.begin()

    def project(self) -> Project:
        if self._waiting:
            return self._waiting
        swept = self._sweep.result
        is_as_opened = self._stage.shows_saved_runs and (swept is None or swept is self._opened.result)
        return Project(
            None if is_as_opened else self._setup,
            list(self._data.tables.values()),
            self._data.picked.name if self._data.picked else None,
            self._fit.form.choices,
            self._fit.result.shown,
            swept,
            self._tabs.active,
        )

    def _name_start(self, setup: Experiment) -> None:
        if setup.origin in self._start.values and self._start.value != _OPENED:
            with self._listener.deaf():
                self._start.value = setup.origin

    def _restore(self, project: Project) -> None:
        self._opener.visible = False
        self._data.clear()
        self._fit.form.keep(project.choices if project.tables else None)
        if project.setup is None:
            self.begin()
        else:
            self._name_start(project.setup)
            self._load(project.setup)
        self._data.take([one.unread() for one in project.tables], project.picked)
        if project.sweep is not None:
            self._sweep.take(project.sweep)
        self._tabs.active = project.tab or _TABS.index("Fit") * bool(project.fit)
        self._fit.take(project.fit)

    def _open_project(self, upload: Upload) -> None:
        self._projects.start(lambda job: job.show(self._restore, projects.unpacked(upload.path)))

    def _take(self, setup: Experiment, is_new: bool) -> None:
        self._setup = setup
        for tab in (self._values, self._rules, self._parts, self._mask, self._sweep):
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
        """The first colony gives way to a scenario that suits the table, but no work of the user's does."""
        tables, picked = list(self._data.tables.values()), self._data.picked
        is_untouched = self._setup is self._offered or (self._setup is named("colony") is self._opened.setup)
        suited = fit_orders.setup_for(picked) if picked and is_untouched else None
        if suited and suited != self._setup:
            self._offered = suited
            self._name_start(suited)
            self._load(suited)
        drawn = ({kind: rows for kind, rows in table.points.items() if len(rows)} for table in tables)
        self._stage.overlay(
            [Measurement(table.name, points) for table, points in zip(tables, drawn, strict=True)]
        )
        self._fit.show(self._setup, picked, tables)

    def close(self) -> None:
        for part in (self._stage, self._data, self._mask, self._fit, self._sweep, self._projects):
            part.close()
