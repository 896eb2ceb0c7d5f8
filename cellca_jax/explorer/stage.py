"""The right side of the page: what is drawn, and the runs that fill it."""

import json
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import panel as pn
import xarray as xr

import cellca_jax as ca
from cellca_jax.explorer import charts, notes, simulating
from cellca_jax.explorer.chart_view import ChartView
from cellca_jax.explorer.charts import Measurement, Run
from cellca_jax.explorer.downloads import Downloads
from cellca_jax.explorer.frames import can_colour
from cellca_jax.explorer.knobs import Span
from cellca_jax.explorer.lanes import Deliver, Errand, Lane
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.setups import Experiment, differences
from cellca_jax.explorer.simulating import MappedTissue
from cellca_jax.explorer.tissue_view import TissueView

_MOST_PINS = 4
# A slider that is being dragged starts no run for each of its steps.
_SECONDS_OF_REST, _SECONDS_BEFORE_REHEARSING = 0.06, 0.5
_SECONDS_OF_HEAD_START = 0.7  # For the tissue, which would else share the cores with the ensemble.
_MOST_CELLS_TO_REHEARSE = 500_000


def _finished(result: xr.Dataset) -> int:
    return int(result.burn_in.count())


def _is_repeatable(saved: xr.Dataset) -> bool:
    is_independent = json.loads(saved.attrs["settings"]).get("independent")
    return saved.attrs.get("computed_by") == ca.__version__ and not is_independent


class Stage:
    def __init__(self, deliver: Deliver, blame: Callable[[str], None]) -> None:
        self._blame = blame
        self._ensembles, self._tissues = Lane(deliver, self._fail), Lane(deliver, self._fail)
        self._rehearsals = Lane(deliver, lambda message: None)
        self._spans: Mapping[str, Span] = {}
        self._saved: xr.Dataset | None = None  # If what is shown comes from a folder.
        self._run: Run | None = None
        self._tissue: MappedTissue | None = None
        self._is_tissue_drawn = threading.Event()
        self._pins: list[tuple[Experiment, Run]] = []
        self._measurements: Sequence[Measurement] = ()
        self._subjects: dict[str, str] = {}
        self._wanted: list[str] = []
        self._status = Note("status", notes.line("Starting…"))
        self._tissue_view = TissueView(self._recolour, self._draw)
        self._charts = [ChartView(name, self._draw) for name in ("upper", "lower")]
        self._downloads = Downloads(lambda: (self._tissue_view.frame, [view.chart for view in self._charts]))
        self._pin = pn.widgets.Button(label="Pin this run", disabled=True, on_click=lambda _: self._add_pin())
        self._unpin = pn.widgets.Button(
            label="Clear pins", disabled=True, on_click=lambda _: self._set_pins([])
        )
        curves = pn.Column(*(view.view for view in self._charts), sizing_mode="stretch_both")
        self.view = pn.Column(
            pn.Row(self._status.view, self._pin, self._unpin, sizing_mode="stretch_width"),
            pn.Row(self._tissue_view.view, curves, sizing_mode="stretch_both"),
            self._downloads.view,
            sizing_mode="stretch_both",
        )

    @property
    def shows_saved_runs(self) -> bool:
        return self._saved is not None

    def _begin(self, setup: Experiment, spans: Mapping[str, Span], saved: xr.Dataset | None) -> None:
        for lane in (self._ensembles, self._rehearsals):
            lane.stop()
        self._setup, self._spans, self._saved, self._tissue = setup, spans, saved, None
        self._tissue_view.offer_colours(setup.model)
        self._is_tissue_drawn.set()  # The last ensemble need wait no longer.
        self._set_whole(None)
        self._start_tissue()

    def simulate(self, setup: Experiment, spans: Mapping[str, Span]) -> None:
        """The last run stays in view until the new one has its first replica."""
        self._begin(setup, spans, None)
        self._status.say(notes.line("Simulating… New rules or sizes take some seconds to compile."))
        is_drawn = self._is_tissue_drawn = threading.Event()

        def work(job: Errand) -> None:
            is_drawn.wait(_SECONDS_OF_HEAD_START)
            simulating.ensemble(setup, job, self._show_replicas)

        self._ensembles.start(work, _SECONDS_OF_REST)

    def open(self, setup: Experiment, spans: Mapping[str, Span], saved: xr.Dataset, label: str) -> None:
        self._begin(setup, spans, saved)
        said = [notes.line(f"{label}: {_finished(saved)} of {saved.replica.size} saved replicas")]
        if failure := str(saved.failure.item()) if "failure" in saved else "":
            said.append(notes.error(failure))
        if not _is_repeatable(saved):
            said.append(notes.line("A new run with these settings may draw other random numbers.", "hint"))
        self._status.say(*said)
        self._show_run(Run("Saved runs", saved, shows_each=True), is_whole=_finished(saved) > 0)

    def _set_whole(self, result: xr.Dataset | None) -> None:
        self._pin.disabled = result is None
        self._downloads.show(self._setup, result)

    def _show_replicas(self, result: xr.Dataset) -> None:
        done, replicas = _finished(result), result.replica.size
        count = f"{replicas} replica{'s' * (replicas > 1)}"
        said = [notes.line(count if done == replicas else f"{done} of {count}…")]
        if caveats := result.attrs.get("caveats"):
            said.append(notes.line(notes.without_flags(caveats), "warning"))
        self._status.say(*said)
        self._show_run(Run("Mean ± SD", result), is_whole=done == replicas)
        if done == replicas:
            self._rehearse(result)

    def _rehearse(self, result: xr.Dataset) -> None:
        if result.cell_count.max() < _MOST_CELLS_TO_REHEARSE and result.attrs["engine"] != "sequential":
            with_speed = self._tissue_view.colour == "speed"
            work = partial(simulating.rehearse, self._setup, self._spans, with_speed=with_speed)
            self._rehearsals.start(work, _SECONDS_BEFORE_REHEARSING)

    def _show_run(self, run: Run, is_whole: bool) -> None:
        self._run = run
        if (subjects := charts.subjects(run.result)) != self._subjects:
            self._subjects = subjects
            self._choose_subjects()
        self._set_whole(run.result if is_whole else None)
        self._draw()

    def _choose_subjects(self) -> None:
        """The newest measurements come first."""
        names = [name for name in dict.fromkeys([*self._wanted, *self._subjects]) if name in self._subjects]
        for view, name in zip(self._charts, names, strict=False):
            view.offer(self._subjects, name)

    def _start_tissue(self) -> None:
        find = partial(simulating.tissue, self._setup, self._saved, self._tissue_view.colour)
        self._tissues.start(lambda job: job.show(self._show_tissue, find(job)), _SECONDS_OF_REST)

    def _recolour(self) -> None:
        if self._tissue and self._saved is None and can_colour(self._tissue.maps, self._tissue_view.colour):
            self._tissues.stop()
            self._show_tissue(self._tissue)
        else:
            self._tissue_view.say("Simulating…")
            self._start_tissue()

    def _show_tissue(self, tissue: MappedTissue) -> None:
        self._tissue = tissue
        self._is_tissue_drawn.set()
        self._tissue_view.show(tissue.maps, tissue.label)
        self._draw()

    def refuse(self, message: str) -> None:
        self._status.say(notes.error(message))

    def _fail(self, message: str) -> None:
        """The last run goes, or it would pass for this one's."""
        self._tissues.stop()
        self._tissue_view.show(None)
        if self._saved is not None:
            return self._tissue_view.say(notes.without_flags(message))
        self._ensembles.stop()
        self._run = self._tissue = None
        self._set_whole(None)
        self._draw()
        self.refuse(message)
        return self._blame(message)

    def overlay(self, measurements: Sequence[Measurement]) -> None:
        self._measurements = measurements
        if (wanted := [name for one in measurements for name in one.points][-2:]) != self._wanted:
            self._wanted = wanted
            self._choose_subjects()
        self._draw()

    def _present(self) -> Run | None:
        if not (self._run and (tissue := self._tissue)):
            return self._run
        return self._run._replace(
            radial_density=tissue.radial_density, radial_label=tissue.label.capitalize()
        )

    def _add_pin(self) -> None:
        if run := self._present():
            others = [pin for pin in self._pins if pin[1].result is not run.result]
            self._set_pins([*others, (self._setup, run)][-_MOST_PINS:])

    def _set_pins(self, pins: list[tuple[Experiment, Run]]) -> None:
        self._pins, self._unpin.disabled = pins, not pins
        self._draw()

    def _draw(self) -> None:
        pinned = []
        for setup, run in self._pins:
            label = f"Pinned: {', '.join(differences(setup, self._setup)[:3]) or 'the same'}"
            pinned.append(run._replace(label=label, radial_label=label))
        frame = self._tissue_view.frame
        time = frame.time if frame else self._setup.options["days"] if self._subjects else 0
        for view in self._charts if self._subjects else ():
            view.draw(charts.chart(view.subject, time, [self._present(), *pinned], self._measurements))

    def close(self) -> None:
        for lane in (self._ensembles, self._tissues, self._rehearsals):
            lane.close()
