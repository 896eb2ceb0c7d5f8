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
from cellca_jax.explorer import notes
from cellca_jax.explorer.charts import Chart
from cellca_jax.explorer.command import THE_CONFIG, command
from cellca_jax.explorer.frames import MapImage
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.setups import Experiment


def zipped(folder: Path) -> bytes:
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.rglob("*")):
            if path.is_file():
                archive.write(path, path.relative_to(folder).as_posix())
    return packed.getvalue()


def config_file(setup: Experiment) -> bytes:
    """With a pattern's files it is a ZIP archive."""
    with TemporaryDirectory() as folder:
        paths = ca.write_config(Path(folder, "config.toml"), **setup.arguments())
        return zipped(Path(folder)) if paths[1:] else paths[0].read_bytes()


def as_csv(table: Callable[[xr.Dataset], pd.DataFrame], result: xr.Dataset) -> bytes:
    """As in a run's folder."""
    return table(result).to_csv(index=False, float_format="%.10g", lineterminator="\n").encode()


def _png(frame: MapImage | None, charts: list[Chart]) -> bytes:
    from cellca_jax.explorer.saved_figure import png  # Matplotlib would hold up the page.

    return png(frame, charts)


def download_button(
    label: str, filename: str, task: Callable[[], Callable[[], bytes]]
) -> pn.widgets.FileDownload:
    """`task` takes what is shown at the click, and what it returns works beside the page."""

    async def content() -> io.BytesIO:
        return io.BytesIO(await asyncio.to_thread(task()))

    return pn.widgets.FileDownload(
        callback=content, filename=filename, label=f"↓ {label}", align="center", margin=(2, 0, 2, 10)
    )


class CommandBox:
    """It takes as many lines as the command needs."""

    def __init__(self, name: str) -> None:
        self._note, self._text = Note(name), pn.widgets.TextAreaInput(visible=False, max_length=10**6)
        copy = pn.widgets.Button(
            label="Copy", css_classes=[f"{name}-copy"], align="center", margin=(2, 10, 2, 0)
        )
        copy.js_on_click({"box": self._text}, "navigator.clipboard.writeText(box.value)")
        self._note.view.align = "center"
        self.view = pn.Row(self._note.view, self._text, copy, sizing_mode="stretch_width", align="center")

    def show(self, command: str, advice: str = "") -> None:
        self._text.value, self.view.visible = command, bool(command)
        self._note.say(
            notes.line(command, "command-line", None), *[notes.line(advice, "hint")] * bool(advice)
        )


def advice_on(command: str, setup: Experiment) -> str:
    unpack = " and unpack" * bool(setup.scenario.inputs)
    return f"Download{unpack} the config first." * (THE_CONFIG in command.split()[:3])


class Downloads:
    def __init__(self, drawn: Callable[[], tuple[MapImage | None, list[Chart]]]) -> None:
        self._config = download_button("Config", THE_CONFIG, lambda: partial(config_file, self._setup))
        self._of_results = [
            download_button("Means", "summary.csv", lambda: partial(as_csv, ca.summary_table, self._result)),
            download_button(
                "Replicas", "replicas.csv", lambda: partial(as_csv, ca.replica_table, self._result)
            ),
            download_button("Figure", "figure.png", lambda: partial(_png, *drawn())),
        ]
        self._command = CommandBox("command")
        self.view = pn.Row(self._config, *self._of_results, self._command.view, sizing_mode="stretch_width")

    def show(self, setup: Experiment, result: xr.Dataset | None) -> None:
        """`result` is None until all its replicas are there."""
        self._setup, text = setup, command(setup)
        self._config.filename = "config.zip" if setup.scenario.inputs else THE_CONFIG
        self._command.show(text, advice_on(text, setup))
        if result is not None:
            self._result = result
        for button in self._of_results:
            button.disabled = result is None
