"""A finished fit, in the place of the stage: its effects, its figures and its downloads."""

from functools import partial
from pathlib import Path
from typing import cast

import panel as pn

from cellca_jax.explorer import notes
from cellca_jax.explorer.downloads import CommandBox, download_button, zipped
from cellca_jax.explorer.fitting import FinishedFit
from cellca_jax.explorer.notes import Note

_OF_EFFECTS = {
    **{name: name for name in ("group", "parameter", "wells", "ratio", "difference", "low", "high")},
    "measured_closure_um_h": "closure (µm/h)",
    "model_closure_um_h": "in the model",
}


class FitView:
    def __init__(self) -> None:
        self.shown: FinishedFit | None = None
        self._figure, self._effects = Note("fit-figure"), Note("fit-effects")
        self._command = CommandBox("fit-command")
        self._whole = download_button("Fit", "fit.zip", lambda: partial(zipped, self._folder))
        self._table = download_button(
            "Effects", "effects.csv", lambda: (self._result / "effects.csv").read_bytes
        )
        self.view = pn.Column(
            pn.Row(self._whole, self._table, self._command.view, sizing_mode="stretch_width"),
            self._effects.view,
            self._figure.view,
            sizing_mode="stretch_width",
            visible=False,
        )

    @property
    def _result(self) -> Path:
        return cast(Path, cast(FinishedFit, self.shown).fit.folder)

    @property
    def _folder(self) -> Path:
        return self.shown.folder.path if self.shown and self.shown.folder else self._result

    def show(self, done: FinishedFit | None) -> None:
        self.shown = done
        effects = done.fit.curves.get("effects") if done else None
        self._whole.visible, self._table.visible = bool(done and done.folder), effects is not None
        self._command.show(
            done.command if done else "", "Download the fit, unpack it, and run this in its folder."
        )
        self._figure.say(*done.pictures if done else ())
        if effects is None:
            return self._effects.say()
        return self._effects.say(notes.table(effects.filter(_OF_EFFECTS).rename(columns=_OF_EFFECTS), None))
