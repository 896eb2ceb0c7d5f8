"""Starting a fit, following it, and taking its values."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import panel as pn

import cellca_jax as ca
from cellca_jax.explorer import fit_orders, fitting, notes
from cellca_jax.explorer.fit_form import FitForm
from cellca_jax.explorer.fit_view import FitView
from cellca_jax.explorer.fitting import FinishedFit
from cellca_jax.explorer.lanes import Deliver, Errand, Lane
from cellca_jax.explorer.measured import LoadedTable
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.setups import Experiment
from cellca_jax.explorer.uploads import Upload, without_folder
from cellca_jax.explorer.widgets import Starter

_NOTHING_TO_FIT = (
    "Drop in a table under Data first: a plate of scratches, a colony's area or density, radial profiles, "
    "counts of cells, cell sizes, or tracks."
)


class FitTab:
    """`said` hears of all that a fit says, and `ended` of a new result."""

    def __init__(
        self,
        deliver: Deliver,
        load: Callable[[Experiment], None],
        said: Callable[[str], None],
        ended: Callable[[], None],
    ) -> None:
        self._load, self._said, self._ended, self._lane = load, said, ended, Lane(deliver, self._fail)
        self._bundle: Upload | None = None
        self._picked: LoadedTable | None = None
        self.form, self.result = FitForm(), FitView()
        self._starter = Starter("fit", self._start, self._lane.stop)
        self._what, self._report, self._doubts = Note("fit-task"), Note("fit-report"), Note("fit-doubts")
        self._group = pn.widgets.Select(
            css_classes=["fit-taken-group"], visible=False, sizing_mode="stretch_width"
        )
        self._take = pn.widgets.Button(
            label="Take these values", color="primary", visible=False, on_click=lambda _: self._take_values()
        )
        self.view = pn.Column(
            self._what.view,
            self.form.view,
            self._starter.view,
            self._report.view,
            pn.Row(self._take, self._group, sizing_mode="stretch_width"),
            self._doubts.view,
            sizing_mode="stretch_width",
        )

    def show(self, setup: Experiment, picked: LoadedTable | None, tables: Sequence[LoadedTable]) -> None:
        self._setup, self._picked, self._tables = setup, picked, tables
        kinds = fit_orders.suitable(picked, setup)
        self.form.view.visible = bool(kinds)
        self._starter.view.visible = bool(kinds) or self._starter.is_running
        if not (picked and kinds):
            unsettled = picked and picked.problem and f"Settle under Data first how {picked.name} is read."
            return self._what.say(notes.line(unsettled or _NOTHING_TO_FIT, "hint"))
        self.form.show(kinds, picked, setup)
        names = dict.fromkeys(one.name for one in fit_orders.sources_of(kinds[0], picked, tables).values())
        effort = " It takes some minutes." * fit_orders.simulates(kinds[0])
        return self._what.say(notes.line(f"This fits the model to {' and '.join(names)}.{effort}"))

    def _start(self) -> None:
        choices, setup = self.form.choices, self._setup
        assert choices and self._picked
        sources = fit_orders.sources_of(choices.kind, self._picked, self._tables)
        self._bundle = bundle = Upload("fit")

        def work(job: Errand) -> None:
            done = fitting.run(
                choices, sources, setup, bundle, job.stop, lambda now: job.show(self._starter.follow, now)
            )
            job.show(self.take, done)

        self._lane.start(work)

    def open(self, fit: "ca.Fit") -> None:
        self._lane.start(lambda job: job.show(self.take, fitting.finished(fit)))

    def _fail(self, message: str) -> None:
        self._starter.end(notes.error(without_folder(message, self._bundle)))
        self._said(message)

    def take(self, done: FinishedFit | None) -> None:
        self._lane.stop()
        self._starter.end()
        self.result.show(done)
        groups = done.fit.groups if done else []
        self._take.visible = bool(done)
        self._group.param.update(options=groups, value=next(iter(groups), None), visible=bool(groups))
        self._report.say()
        self._doubts.say()
        if done:
            self._tell(done.fit)
        self._ended()

    def _tell(self, fit: "ca.Fit") -> None:
        self._report.say(
            notes.line(f"Fitted values, with their {fit.interval}", "heading"),
            notes.table(fit.table().rename_axis("").reset_index(), most_rows=None),
        )
        parts = {"warning": fit.warnings, "": fit.findings, "hint": fit.notes}
        self._doubts.say(
            *(notes.line(notes.without_flags(text), kind) for kind in parts for text in parts[kind])
        )
        self._said(" ".join([*fit.warnings, *fit.notes]))

    def _take_values(self) -> None:
        """A fit of tissue brings its start too, so that the curves can be held against the data."""
        if not self.result.shown:
            return
        fit = self.result.shown.fit
        point = fit.point(self._group.value)
        setup = replace(self._setup, parameters=point.parameters, model=point.model)
        if fit.days is not None:
            origin = setup.origin if setup.scenario.name == point.scenario.name else point.scenario.name
            setup = replace(setup, scenario=point.scenario, origin=origin)
            setup = setup.with_option("days", fit.days or point.scenario.default_days)
        self._load(setup)

    def close(self) -> None:
        self._lane.close()
