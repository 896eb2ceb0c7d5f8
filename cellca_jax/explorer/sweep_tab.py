"""Starting a sweep over one value or two, and keeping its table."""

from collections.abc import Callable
from functools import partial

import panel as pn
import xarray as xr

import cellca_jax as ca
from cellca_jax.explorer import knobs, notes
from cellca_jax.explorer.command import command
from cellca_jax.explorer.downloads import CommandBox, advice_on, as_csv, config_file, download_button
from cellca_jax.explorer.lanes import Deliver, Errand, Lane
from cellca_jax.explorer.setups import Experiment
from cellca_jax.explorer.sweep_view import SweepView
from cellca_jax.explorer.widgets import Starter

_HINT = (
    "One value or two, each over a list as in 20,50,100 or a range as in 10:100:5. All else stays as it is."
)


class SweepTab:
    def __init__(self, deliver: Deliver, pick: Callable[[xr.Dataset, str], None]) -> None:
        self._pick, self._lane = pick, Lane(deliver, lambda message: self._starter.end(notes.error(message)))
        self._starter = Starter("sweep", self._start, self._lane.stop)
        self._command = CommandBox("sweep-command")
        self._names = [pn.widgets.Select(css_classes=[f"sweep-name-{row}"], width=150) for row in (1, 2)]
        self._values = [
            pn.widgets.TextInput(css_classes=[f"sweep-values-{row}"], sizing_mode="stretch_width")
            for row in (1, 2)
        ]
        self.points: SweepView | None = None
        self.result: xr.Dataset | None = None
        self._shown = pn.Column(sizing_mode="stretch_width")
        self.view = pn.Column(
            self._shown,
            notes.heading("Vary", _HINT),
            *(
                pn.Row(*pair, sizing_mode="stretch_width")
                for pair in zip(self._names, self._values, strict=True)
            ),
            self._starter.view,
            sizing_mode="stretch_width",
        )

    def show(self, setup: Experiment, is_new: bool) -> None:
        self._setup = setup
        numbers = [name for name, value in setup.values().items() if type(value) in (int, float)]
        names = list(dict.fromkeys([*knobs.sliding(setup), *numbers]))
        for menu, options in zip(self._names, (names, ["", *names]), strict=True):
            menu.param.update(options=options, value=menu.value if menu.value in options else options[0])

    def _start(self) -> None:
        setup, rows = self._setup, zip(self._names, self._values, strict=True)
        given = [
            (name.value, values.value.strip()) for name, values in rows if name.value or values.value.strip()
        ]
        vary = dict(given)

        def work(job: Errand) -> None:
            if len(vary) < len(given) or not all([*vary, *vary.values()]):
                raise ca.InputError(
                    "Each row needs a name of its own, and its values. Fill it in, or empty it."
                )

            def watch(now: ca.Progress) -> None:
                job.show(self._starter.follow, now)

            result = ca.sweep(vary=vary, **setup.arguments(), progress=False, stop=job.stop, watch=watch)
            job.show(self._finish, result, setup, command(setup, vary))

        self._lane.start(work)

    def _finish(self, result: xr.Dataset, setup: Experiment, text: str) -> None:
        self._starter.end()
        self._command.show(text, advice := advice_on(text, setup))
        name = "config.zip" if setup.scenario.inputs else "config.toml"
        config = [download_button("Its config", name, lambda: partial(config_file, setup))] * bool(advice)
        self.take(result, *config).go_to({})
        self._shown.append(self._command.view)

    def take(self, result: xr.Dataset, *buttons: pn.widgets.FileDownload) -> SweepView:
        if self.points and result is self.result:
            return self.points
        self.result, self.points = result, SweepView(result, self._pick)
        table = download_button(
            "All points", "summary.csv", lambda: partial(as_csv, ca.summary_table, result)
        )
        self._shown.objects = [self.points.view, pn.Row(table, *buttons)]
        return self.points

    def close(self) -> None:
        self._lane.close()
