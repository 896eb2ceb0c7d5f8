"""Taking away what is shown: the config, the tables, the figure and the command."""

import asyncio
import io
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import panel as pn
import xarray as xr

import cellca_jax as ca
from cellca_jax.explorer.charts import Chart
from cellca_jax.explorer.command import FROM_THE_CONFIG, command
from cellca_jax.explorer.frames import MapImage
from cellca_jax.explorer.setups import Experiment

_READABLE = """
textarea.bk-input[disabled] { font: 11.5px monospace; color: #222; opacity: 1; cursor: text; }
"""


def config_file(setup: Experiment) -> bytes:
    """With a pattern's files it is a ZIP archive."""
    with TemporaryDirectory() as folder:
        paths = ca.write_config(Path(folder, "config.toml"), **setup.arguments())
        if len(paths) == 1:
            return paths[0].read_bytes()
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for path in paths:
                archive.write(path, path.name)
        return packed.getvalue()


def _csv(table: Callable[[xr.Dataset], pd.DataFrame], result: xr.Dataset) -> bytes:
    """As in a run's folder."""
    return table(result).to_csv(index=False, float_format="%.10g", lineterminator="\n").encode()


def _png(frame: MapImage | None, charts: list[Chart]) -> bytes:
    from cellca_jax.explorer.saved_figure import png  # Matplotlib would hold up the page.

    return png(frame, charts)


class Downloads:
    def __init__(self, drawn: Callable[[], tuple[MapImage | None, list[Chart]]]) -> None:
        self._config = self._button("Config", "config.toml", lambda: partial(config_file, self._setup))
        self._of_results = [
            self._button("Means", "summary.csv", lambda: partial(_csv, ca.summary_table, self._result)),
            self._button("Replicas", "replicas.csv", lambda: partial(_csv, ca.replica_table, self._result)),
            self._button("Figure", "figure.png", lambda: partial(_png, *drawn())),
        ]
        self._command = pn.widgets.TextAreaInput(
            disabled=True,
            resizable=False,
            css_classes=["command"],
            stylesheets=[_READABLE],
            sizing_mode="stretch_width",
            height=44,
            margin=(2, 10),
        )
        copy = pn.widgets.Button(label="Copy the command", align="center", margin=(2, 10, 2, 0))
        copy.js_on_click({"box": self._command}, "navigator.clipboard.writeText(box.value)")
        self.view = pn.Row(self._config, *self._of_results, self._command, copy, sizing_mode="stretch_width")

    @staticmethod
    def _button(
        label: str, filename: str, task: Callable[[], Callable[[], bytes]]
    ) -> pn.widgets.FileDownload:
        """`task` takes what is shown at the click, and what it returns works beside the page."""

        async def content() -> io.BytesIO:
            return io.BytesIO(await asyncio.to_thread(task()))

        return pn.widgets.FileDownload(
            callback=content, filename=filename, label=f"↓ {label}", align="center", margin=(2, 0, 2, 10)
        )

    def show(self, setup: Experiment, result: xr.Dataset | None) -> None:
        """`result` is None until all its replicas are there."""
        self._setup, text = setup, command(setup)
        self._config.filename = "config.zip" if setup.scenario.inputs else "config.toml"
        advice = (
            "  # download and unpack the config first"
            if setup.scenario.inputs
            else "  # download the config first"
        )
        self._command.value = text + advice * (text == FROM_THE_CONFIG)
        if result is not None:
            self._result = result
        for button in self._of_results:
            button.disabled = result is None
