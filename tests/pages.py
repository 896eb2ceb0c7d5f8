"""The explorer's page without a browser. Widgets are found and set as a user would find and set them."""

import html
import queue
import re
import time

import panel as pn
from panel.models.file_dropper import UploadEvent

from cellca_jax.explorer.opening import opened
from cellca_jax.explorer.page import Page


class Headless:
    def __init__(self, source=None, earlier=None):
        self._updates = queue.SimpleQueue()
        self.page = Page(opened(source), self._updates.put, earlier=earlier)

    def __enter__(self):
        self.page.resume()
        return self

    def __exit__(self, *_):
        self.page.close()

    def find(self, name):
        """By its CSS class or its label."""
        views = self.page.view.select()
        (found,) = [view for view in views if name in (*view.css_classes, getattr(view, "label", None))]
        return found

    def text(self, name):
        return html.unescape(" ".join(re.sub("<[^>]*>", " ", self.find(name).object or "").split()))

    def set(self, name, value):
        self.find(name).value = value

    def click(self, label):
        self.find(label).clicks += 1

    def drop(self, dropper, name, *chunks):
        for number, chunk in enumerate(chunks, 1):
            data = {
                "name": name,
                "type": "text/csv",
                "data": chunk,
                "chunk": number,
                "total_chunks": len(chunks),
            }
            self.find(dropper)._process_event(UploadEvent(None, data))

    def drawn(self, name):
        """The columns of a data source."""
        plots = [pane.object for pane in self.page.view.select(pn.pane.Bokeh) if pane.object]
        return next((source.data for plot in plots for source in plot.select(name=name)), {})

    def until(self, condition):
        deadline = time.monotonic() + 240
        while not condition():
            assert time.monotonic() < deadline, self.text("status")
            try:
                self._updates.get(timeout=0.05)()
            except queue.Empty:
                continue

    def settle(self):
        """Until the whole ensemble and its tissue are drawn."""
        self.until(lambda: not self.find("Pin this run").disabled and "Day" in self.text("tissue-caption"))
