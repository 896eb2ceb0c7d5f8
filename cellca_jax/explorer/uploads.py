"""Files that are dropped into the page."""

import os
import re
import shutil
import weakref
from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import mkdtemp

import panel as pn
from panel.models.file_dropper import DeleteEvent, UploadEvent

MOST_MEGABYTES = 100
_CHUNK_BYTES = 4_000_000  # Jupyter takes messages of up to 10 MB.
_UNSAFE_IN_NAMES = re.compile(r"[\x00-\x1f\ud800-\udfff/\\]" + '|[:*?"<>|]' * (os.name == "nt"))
_LONGEST_NAME, _MOST_AT_ONCE = 120, 16
# The page has its own way to list files, and to remove one.
_NO_UNDO = ".filepond--action-revert-item-processing, .filepond--file-status-sub { display: none; }"
_NO_LIST = """
.filepond--root { max-height: 150px; }
.filepond--item[data-filepond-item-state="processing-complete"] { display: none; }
"""


def safe_name(name: str) -> str:
    return _UNSAFE_IN_NAMES.sub("_", name)[-_LONGEST_NAME:].strip(". ") or "upload"


def copy(source: Path, target: Path) -> None:
    """Of a file or a folder."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, target)
    else:
        shutil.copyfile(source, target)


class Upload:
    """A temporary file or folder. It is deleted once no page and no project has it."""

    def __init__(self, name: str) -> None:
        self.path = Path(mkdtemp(prefix="cellca-"), safe_name(name))
        weakref.finalize(self, shutil.rmtree, self.path.parent, ignore_errors=True)

    @classmethod
    def of(cls, path: Path) -> "Upload":
        copy(path, (upload := cls(path.name)).path)
        return upload

    @classmethod
    def folder_of(cls, name: str, paths: Iterable[Path]) -> "Upload":
        """A later file takes the place of one with the same name."""
        upload = cls(name)
        for path in paths:
            copy(path, upload.path / path.name)
        return upload

    @property
    def files(self) -> list[Path]:
        return sorted(self.path.iterdir()) if self.path.is_dir() else [self.path]


class Dropper(pn.widgets.FileDropper):
    """Panel's own checks the size only in the browser, decodes text, and keeps every file in memory."""

    def __init__(
        self,
        name: str,
        received: Callable[[Upload], None],
        refused: Callable[[str], None],
        multiple: bool = False,
    ) -> None:
        super().__init__(
            max_file_size=f"{MOST_MEGABYTES}MB",
            chunk_size=_CHUNK_BYTES,
            multiple=multiple,
            previews=["image"],
            stylesheets=[_NO_UNDO + _NO_LIST * multiple],
            css_classes=[name],
            sizing_mode="stretch_width",
            margin=(2, 10),
        )
        self._received, self._refused = received, refused
        self._unfinished: dict[str, Upload] = {}

    def _append(self, path: Path, chunk: bytes) -> None:
        with path.open("ab") as file:
            if file.tell() + len(chunk) > MOST_MEGABYTES * 10**6:
                raise OSError(0, f"it is over the page's limit of {MOST_MEGABYTES} MB")
            file.write(chunk)

    def _process_event(self, event: DeleteEvent | UploadEvent) -> None:
        if event.event_name != "upload_event":
            return
        name = str(event.data["name"])
        try:
            if event.data["chunk"] == 1:  # Those that were given up make way.
                self._unfinished = dict([*self._unfinished.items()][-_MOST_AT_ONCE:]) | {name: Upload(name)}
            if name in self._unfinished:
                self._append(self._unfinished[name].path, event.data["data"])
        except OSError as error:
            self._unfinished.pop(name, None)
            self._refused(f"The file cannot be taken: {error.strerror}. Use the command line for it.")
        if name in self._unfinished and event.data["chunk"] == event.data["total_chunks"]:
            self._received(self._unfinished.pop(name))


def without_folder(text: str, *uploads: Upload | None) -> str:
    """Where an upload is kept means nothing to its owner."""
    for upload in filter(None, uploads):
        text = text.replace(f"{upload.path.parent}{os.sep}", "")
    return text
