"""Starting a fit, following it, and taking its values."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import panel as pn

import cellca_jax as ca
from cellca_jax.explorer import fitting, notes, uploads
from cellca_jax.explorer.lanes import Deliver, Errand, Lane
from cellca_jax.explorer.measured import LoadedTable
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.setups import Experiment

_IN_COLUMNS = ".bk-input-group { display: grid; grid-template-columns: 1fr 1fr; }"
_NOTHING_TO_FIT = (
    "Drop in a table under Data first: a colony's area or density, a scratch, radial profiles, or cell sizes."
)


class FitTab:
    def __init__(self, deliver: Deliver, load: Callable[[Experiment], None]) -> None:
        self._load, self._lane = load, Lane(deliver, self._fail)
        self._task: fitting.FitOrder | None = None
        self._fit: ca.Fit | None = None
        self._is_running = False
        self._what, self._state, self._report = Note("fit-task"), Note("fit-state"), Note("fit-report")
        self._free = pn.widgets.CheckBoxGroup(
            css_classes=["fit-free"], stylesheets=[_IN_COLUMNS], sizing_mode="stretch_width"
        )
        self._hold_out = pn.widgets.TextInput(
            label="Keep out of the fit, and predict", placeholder="COLUMN=VALUE", sizing_mode="stretch_width"
        )
        self._button = pn.widgets.Button(
            label="Start the fit", color="primary", on_click=lambda _: self._toggle()
        )
        self._take = pn.widgets.Button(
            label="Take these values", color="primary", visible=False, on_click=lambda _: self._take_values()
        )
        self._bar = pn.indicators.Progress(
            css_classes=["fit-bar"], sizing_mode="stretch_width", visible=False
        )
        self._asking = pn.Column(self._free, self._hold_out, self._button, sizing_mode="stretch_width")
        self._doubts = Note("fit-doubts")
        self.figure = pn.pane.PNG(visible=False, width=900, css_classes=["fit-figure"])
        self.view = pn.Column(
            self._what.view,
            self._asking,
            self._state.view,
            self._bar,
            self._report.view,
            self._take,
            self._doubts.view,
            sizing_mode="stretch_width",
        )

    def show(self, setup: Experiment, picked: LoadedTable | None, tables: Sequence[LoadedTable]) -> None:
        self._setup, earlier, self._task = setup, self._task, fitting.task_for(picked, tables)
        self._asking.visible = bool(self._task) or self._is_running
        if not self._task:
            return self._what.say(notes.line(_NOTHING_TO_FIT, "hint"))
        names, usual = fitting.fittable(self._task.kind, setup)
        kept = [name for name in self._free.value if name in names]
        is_same = earlier and earlier.kind == self._task.kind and names == self._free.options
        self._free.param.update(options=names, value=kept if is_same else usual)
        self._hold_out.visible = self._task.simulates
        return self._what.say(
            notes.line(f"{self._task.title} Tick the values to fit; the others stay as they are.")
        )

    def _set_running(self, is_running: bool) -> None:
        self._is_running = is_running
        self._button.label = "Stop the fit" if is_running else "Start the fit"
        self._bar.param.update(visible=is_running, value=-1)

    def _toggle(self) -> None:
        if self._is_running:
            self._lane.stop()
            self._state.say(notes.line("The fit was stopped."))
        elif task := self._task:
            setup, free, hold_out = self._setup, list(self._free.value), self._hold_out.value.strip()

            def work(job: Errand) -> None:
                fit = fitting.run(
                    task, setup, free, hold_out, job.stop, lambda now: job.show(self._follow, now)
                )
                job.show(self._finish, fit, fitting.picture(fit), task.tables)

            self._state.say(notes.line("Fitting…"))
            self._lane.start(work)
        self._set_running(not self._is_running)

    def open(self, fit: "ca.Fit") -> None:
        self._lane.start(lambda job: job.show(self._finish, fit, fitting.picture(fit), ()))

    def _follow(self, progress: "ca.Progress") -> None:
        self._state.say(notes.line(f"Fitting: {progress.title}: {progress.done} of {progress.runs} runs"))
        self._bar.value = 100 * progress.done // progress.runs

    def _fail(self, message: str) -> None:
        self._set_running(False)
        paths = [table.path for table in self._task.tables] if self._task else []
        self._state.say(notes.error(uploads.without_folder(message, *paths)))

    def _finish(self, fit: "ca.Fit", picture: bytes | None, tables: Sequence[LoadedTable]) -> None:
        self._set_running(False)
        self._fit, self._take.visible = fit, True
        self._state.say()
        self.figure.object = picture
        paths = [table.path for table in tables]

        def lines(texts: Sequence[str], kind: str) -> list[notes.Html]:
            return [
                notes.line(notes.without_flags(uploads.without_folder(text, *paths)), kind) for text in texts
            ]

        self._report.say(
            notes.line(f"Fitted values, with their {fit.interval}", "heading"),
            notes.table(fit.table().rename_axis("").reset_index(), most_rows=None),
        )
        self._doubts.say(*lines(fit.warnings, "warning"), *lines(fit.findings, ""), *lines(fit.notes, "hint"))

    def _take_values(self) -> None:
        """A fit of tissue brings its start too, so that the curves can be held against the data."""
        if not (fit := self._fit):
            return
        setup = replace(self._setup, parameters=fit.parameters, model=fit.model)
        if fit.days is not None:
            origin = setup.origin if setup.scenario.name == fit.scenario.name else fit.scenario.name
            setup = replace(setup, scenario=fit.scenario, origin=origin)
            setup = setup.with_option("days", fit.days or fit.scenario.default_days)
        self._load(setup)

    def close(self) -> None:
        self._lane.close()
