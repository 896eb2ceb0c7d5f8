"""Dropping in a mask, from which a pattern starts."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import panel as pn

import cellca_jax as ca
from cellca_jax.explorer import notes, uploads
from cellca_jax.explorer.lanes import Deliver, Errand, Lane
from cellca_jax.explorer.notes import Note
from cellca_jax.explorer.setups import Experiment
from cellca_jax.explorer.uploads import Upload
from cellca_jax.explorer.widgets import Listener

_HINT = f"A PNG or TIFF of up to {uploads.MOST_MEGABYTES} MB. All but its black pixels are tissue."


class MaskTab:
    def __init__(self, deliver: Deliver, change: Callable[[Experiment], None]) -> None:
        self._change, self._listener = change, Listener()
        self._note, self._lane = Note("mask-note"), Lane(deliver, self._refuse)
        self._masks: dict[str, Upload] = {}
        self._droppers = [
            uploads.Dropper(f"drop-{name}", partial(self.add, name), self._refuse)
            for name in ("image", "obstacles")
        ]
        self._fields: dict[str, pn.widgets.Widget] = {
            "pixel_size": pn.widgets.TextInput(
                label="Side of a pixel (µm)", css_classes=["mask-pixel"], width=165
            ),
            "boundary": pn.widgets.Select(
                label="Its edges are", options=["open", "walls", "periodic"], width=165
            ),
            "invert": pn.widgets.Checkbox(label="Black is the tissue", width=165),
            "invert_obstacles": pn.widgets.Checkbox(label="Black is the obstacles", width=165),
        }
        for field in self._fields.values():
            self._listener.on_change(field, self._read)
        self.view = pn.Column(
            notes.heading("Start from a mask", _HINT),
            self._droppers[0],
            pn.FlexBox(*self._fields.values(), sizing_mode="stretch_width"),
            self._note.view,
            notes.heading("Obstacles", "If there are any: a second mask, of the same size."),
            self._droppers[1],
            sizing_mode="stretch_width",
        )

    def show(self, setup: Experiment, is_new: bool) -> None:
        self._setup = setup
        if isinstance(pattern := setup.scenario, ca.Pattern):
            edges = self._fields["boundary"]
            with self._listener.deaf():
                edges.options = list(dict.fromkeys([*edges.options, pattern.boundary]))
                for name, field in self._fields.items():
                    value = getattr(pattern, name)
                    field.value = f"{value or ''}" if name == "pixel_size" else value
        elif is_new:
            self._lane.stop()
            self._note.say()

    def add(self, name: str, upload: Upload) -> None:
        self._masks[name] = upload
        if name == "image" and isinstance(self._setup.scenario, ca.Pattern):
            with self._listener.deaf():  # It was the last image's.
                self._fields["pixel_size"].value = ""
        self._read()

    def _refuse(self, message: str) -> None:
        self._note.say(notes.error(uploads.without_folder(message, *self._masks.values())))

    def _read(self) -> None:
        setup = self._setup
        given = {name: field.value for name, field in self._fields.items()}
        given |= {"pixel_size": given["pixel_size"].strip() or None}
        given |= {name: upload.path for name, upload in self._masks.items()}
        kept = dict(setup.scenario) if isinstance(setup.scenario, ca.Pattern) else {}
        fields = kept | given | ({"cells": None} if "image" in self._masks else {})

        def work(job: Errand) -> None:
            if setup.scenario.space.axes > 2:
                raise ca.InputError(
                    f"A mask is flat, and a {setup.scenario.name} is not. Start from another."
                )
            pattern = ca.Pattern(**fields)
            pattern.check(setup.parameters)
            job.show(self._take, pattern)

        if fields.get("image") or fields.get("cells"):
            self._note.say(notes.line("Reading…", "hint"))
            self._lane.start(work)
        else:
            self._note.say(notes.line("Drop in the tissue's mask too.", "hint"))

    def _take(self, pattern: ca.Pattern) -> None:
        said = (note for found in pattern.inputs.values() for note in found.notes)
        self._note.say(
            *(notes.line(uploads.without_folder(note, *self._masks.values()), "hint") for note in said)
        )
        setup = self._setup
        if not isinstance(setup.scenario, ca.Pattern):
            setup = setup.with_option("days", pattern.default_days)
        self._change(replace(setup, scenario=pattern, origin=pattern.name))

    def close(self) -> None:
        self._lane.close()
