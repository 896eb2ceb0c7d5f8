"""All that a user has given a page, as a ZIP archive and for a reload."""

import json
import secrets
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import xarray as xr

import cellca_jax as ca
from cellca_jax.explorer import fitting
from cellca_jax.explorer.downloads import zipped
from cellca_jax.explorer.fit_orders import FitChoices
from cellca_jax.explorer.fitting import FinishedFit
from cellca_jax.explorer.measured import LoadedTable
from cellca_jax.explorer.setups import SCENARIOS, Experiment
from cellca_jax.explorer.uploads import Upload, copy, safe_name

_INDEX, _CONFIG, _FIT, _FORMAT = "project.json", "config.toml", "fit", 1
_MOST_BYTES, _MOST_FILES, _MOST_CLOSED = 2 * 10**9, 20_000, 20


class Project(NamedTuple):
    setup: Experiment | None  # None while the page shows the saved runs that it was opened with.
    tables: Sequence[LoadedTable] = ()
    picked: str | None = None
    choices: FitChoices | None = None
    fit: FinishedFit | None = None
    sweep: xr.Dataset | None = None  # It outlasts a reload, but is not saved.
    tab: int = 0


def packed(project: Project, setup: Experiment) -> bytes:
    with TemporaryDirectory() as name:
        folder, tables = Path(name), []
        ca.write_config(folder / _CONFIG, **setup.arguments())
        for number, table in enumerate(project.tables, 1):
            copy(table.source.path, folder / f"data-{number}" / table.name)
            if table.layout:
                copy(table.layout.path, folder / f"layout-{number}" / table.layout.path.name)
            tables.append({"options": dict(table.options), "holds": table.holds})
        if project.fit and project.fit.folder:
            copy(project.fit.folder.path, folder / _FIT)
        choices = project.choices and project.choices._asdict()
        index = {
            "format": _FORMAT,
            "origin": setup.origin,
            "tables": tables,
            "picked": project.picked,
            "fit": choices,
        }
        (folder / _INDEX).write_text(json.dumps(index, indent=2, ensure_ascii=False), "utf-8")
        return zipped(folder)


def _unpack(path: Path, folder: Path) -> Path:
    """It returns the folder with the index, which may lie deeper if the archive was packed again."""
    with zipfile.ZipFile(path) as archive:
        members = [one for one in archive.infolist() if not one.is_dir() and "__MACOSX" not in one.filename]
        if len(members) > _MOST_FILES or sum(one.file_size for one in members) > _MOST_BYTES:
            raise ca.InputError(
                f"{path.name} unpacks to over {_MOST_BYTES / 1e9:g} GB, or too many files. Open another."
            )
        for member in members:
            target = folder.joinpath(*map(safe_name, member.filename.split("/")))
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(archive.read(member))
    return min(folder.rglob(_INDEX), key=lambda found: len(found.parts)).parent


def _only_file(folder: Path) -> Upload:
    (path,) = folder.iterdir()
    return Upload.of(path)


def _table(folder: Path, number: int, options: dict[str, str | bool | list[str]], holds: str) -> LoadedTable:
    if not options.keys() <= ca.table_options().keys() - {"layout"}:
        raise ValueError("it has an option that no table takes")
    layout = folder / f"layout-{number}"
    source = _only_file(folder / f"data-{number}")
    return LoadedTable(source, _only_file(layout) if layout.exists() else None, options, str(holds))


def _read(folder: Path) -> Project:
    index = json.loads((folder / _INDEX).read_text("utf-8-sig"))
    if index["format"] != _FORMAT:
        raise ca.InputError("This project was saved by a later version. Upgrade cellca to open it.")
    origin = index["origin"] if index["origin"] in (*ca.examples(), *SCENARIOS) else None
    setup, fit = Experiment.of(ca.read_config(folder / _CONFIG), origin), None
    tables = [_table(folder, number, **entry) for number, entry in enumerate(index["tables"], 1)]
    if (folder / _FIT).exists():
        bundle = Upload.of(folder / _FIT)
        fit = fitting.finished(ca.load_fit(bundle.path / fitting.RESULT), bundle)
    picked = next(
        (one.name for one in tables if one.name == index["picked"]), tables[0].name if tables else None
    )
    return Project(setup, tables, picked, index["fit"] and FitChoices(**index["fit"]), fit)


def unpacked(path: Path) -> Project:
    with TemporaryDirectory() as folder:
        try:
            return _read(_unpack(path, Path(folder)))
        except ca.InputError as error:
            raise ca.InputError(str(error).replace(folder, path.name)) from error
        except (
            zipfile.BadZipFile,
            OSError,
            ValueError,
            KeyError,
            TypeError,
            AttributeError,
            RuntimeError,
        ) as error:
            raise ca.InputError(
                f"{path.name} is no project, or is damaged. Open a file that the button “Project” has saved."
            ) from error


class Shelf:
    """The projects of a server's pages, each under a name that cannot be guessed."""

    def __init__(self) -> None:
        self._open: dict[str, Callable[[], Project]] = {}
        self._closed: dict[str, Project] = {}

    def add(self, project: Callable[[], Project]) -> str:
        self._open[name := secrets.token_urlsafe(12)] = project
        return name

    def close(self, name: str) -> None:
        self._closed = dict([*self._closed.items(), (name, self._open.pop(name)())][-_MOST_CLOSED:])

    def get(self, name: str) -> Project | None:
        return self._open[name]() if name in self._open else self._closed.get(name)
