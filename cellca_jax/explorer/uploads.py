"""Files that are dropped into the page."""

import os
import re
import shutil
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import panel as pn
from panel.models.file_dropper import DeleteEvent, UploadEvent

MOST_MEGABYTES = 100
_CHUNK_BYTES = 4_000_000  # Jupyter takes messages of up to 10 MB.
_UNSAFE_IN_NAMES = re.compile(r"[\x00-\x1f\ud800-\udfff/\\]" + '|[:*?"<>|]' * (os.name == "nt"))
_LONGEST_NAME = 60
# The next file takes its place, and the page has its own way to remove one.
_NO_UNDO = ".filepond--action-revert-item-processing, .filepond--file-status-sub { display: none; }"


class Dropper(pn.widgets.FileDropper):
    """Panel's own checks the size only in the browser, decodes text, and keeps every file in memory."""

    def __init__(self, name: str, received: Callable[[Path], None], refused: Callable[[str], None]) -> None:
        super().__init__(
            max_file_size=f"{MOST_MEGABYTES}MB",
            chunk_size=_CHUNK_BYTES,
            previews=["image"],
            stylesheets=[_NO_UNDO],
            css_classes=[name],
            sizing_mode="stretch_width",
            margin=(2, 10),
        )
        self._received, self._refused = received, refused
        self._folder: TemporaryDirectory[str] | None = None
        self._path: Path | None = None

    def _new_path(self, name: str) -> Path:
        self._folder = self._folder or TemporaryDirectory(prefix="cellca-", ignore_cleanup_errors=True)
        safe = _UNSAFE_IN_NAMES.sub("_", name)[-_LONGEST_NAME:].strip(". ")
        return Path(mkdtemp(dir=self._folder.name), safe or "upload")

    def _append(self, path: Path, chunk: bytes) -> None:
        with path.open("ab") as file:
            if file.tell() + len(chunk) > MOST_MEGABYTES * 10**6:
                raise OSError(0, f"it is over the page's limit of {MOST_MEGABYTES} MB")
            file.write(chunk)

    def _process_event(self, event: DeleteEvent | UploadEvent) -> None:
        if event.event_name != "upload_event":
            return
        try:
            if event.data["chunk"] == 1:
                self._drop_unfinished()
                self._path = self._new_path(str(event.data["name"]))
            if self._path:
                self._append(self._path, event.data["data"])
        except OSError as error:
            self._drop_unfinished()
            self._refused(f"The file cannot be taken: {error.strerror}. Use the command line for it.")
        if self._path and event.data["chunk"] == event.data["total_chunks"]:
            path, self._path = self._path, None
            self._received(path)

    def _drop_unfinished(self) -> None:
        if self._path:
            forget(self._path)
        self._path = None

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()


def forget(upload: Path) -> None:
    shutil.rmtree(upload.parent, ignore_errors=True)


def without_folder(text: str, *uploads: Path) -> str:
    """Where an upload is kept means nothing to its owner."""
    for upload in uploads:
        text = text.replace(str(upload), upload.name)
    return text
