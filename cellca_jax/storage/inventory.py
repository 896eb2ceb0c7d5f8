"""Which of a folder's files the product wrote, so that it can tell damage, and clear away only its own."""

import re
import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, cast

from cellca_jax.errors import CellcaWarning
from cellca_jax.files.atomic import remove, write_text, writing_to
from cellca_jax.files.checksums import checksum, read_sealed_json, sealed_json

INVENTORY, _SET_ASIDE = "cellca-checksums.json", "earlier"
RUN, FIT, PREDICTION, EXPORT, FIGURES, KEPT = "run", "fit", "prediction", "export", "figures", "kept"
ELASTICITIES = "elasticities"
# With one of these, a folder holds finished work.
MARKERS = ("result.nc", "fit.json", "prediction.csv", "elasticities.csv")
_HEAD_BYTES = 2**20
# Formats 1 and 2 kept no inventory, and a preview keeps none.
# A file, what proves it to be theirs, and what was written with it.
_UNLISTED = (
    (
        "result.nc",
        rb"(?s)\A\x89HDF.*cellca_jax",
        RUN,
        "config.toml replicas.csv summary.csv overview.png pattern-image.png pattern-obstacles.png "
        "pattern-cells.tif pattern-cells.csv",
    ),
    ("fit.json", rb'"cellca_jax_version"', FIT, "parameters.toml fit.png"),
    ("fit.json", rb'"independent_draws"', FIT, "samples.csv pairs.png"),
    ("compared.csv", rb"\A.*measured.*,part\s", FIT, ""),
    ("prediction.csv", rb"\Atissue,time_d,.*model_", PREDICTION, "prediction.png"),
    ("preview.png", rb"cellca_jax", "preview", ""),
    ("lineage.csv", rb"\A.*replica,cell,mother,", EXPORT, ""),
    ("cells.csv", rb"\A.*replica,time_d,.*x_um,y_um,area_um2", EXPORT, ""),
    ("density_along_x.csv", rb"\A.*replica,time_d,x_\w+,density_per_mm2\s", EXPORT, ""),
    ("closure.csv", rb"\A.*replica,half_closure_time_d", EXPORT, ""),
)


class Entry(NamedTuple):
    kind: str
    source: str  # Of what is derived from a result, that result.
    sha256: str


def _recognised(folder: Path) -> dict[str, str]:
    """By name, the kind of each file that is ours without being listed."""
    found: dict[str, str] = {}
    for name, proof, kind, others in _UNLISTED:
        with suppress(OSError), (folder / name).open("rb") as file:
            if re.search(proof, file.read(_HEAD_BYTES)):
                found |= {one: kind for one in [name, *others.split()] if (folder / one).is_file()}
    return found


class Inventory:
    def __init__(self, folder: Path) -> None:
        self.folder, self.entries = folder, dict[str, Entry]()
        try:
            listed = cast(dict[str, list[str]], read_sealed_json(folder / INVENTORY))
            # No name may lead out of the folder.
            self.entries = {
                name: Entry(*entry)
                for name, entry in listed.items()
                if not (Path(name).anchor or ".." in Path(name).parts)
            }
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (ValueError, TypeError):
            message = f"{folder / INVENTORY} is damaged, so the files beside it cannot be checked."
            warnings.warn(message, CellcaWarning, stacklevel=2)

    def has_changed(self, name: str) -> bool:
        """Since it was written. What is missing or not listed has not."""
        entry, path = self.entries.get(name), self.folder / name
        return entry is not None and path.is_file() and checksum(path) != entry.sha256

    def lists(self, kind: str) -> bool:
        return any(entry.kind == kind for entry in self.entries.values())

    def _clear(self, names: Iterable[str]) -> None:
        """What someone has changed since is moved, not deleted."""
        with writing_to(self.folder):
            for name in list(names):
                if self.has_changed(name):
                    kept = self.folder / _SET_ASIDE / f"{checksum(self.folder / name)[:8]}-{Path(name).name}"
                    kept.parent.mkdir(exist_ok=True)
                    (self.folder / name).replace(kept)
                    message = (
                        f"{name} belongs to the earlier result, and may have been changed. It is now {kept}."
                    )
                    warnings.warn(message, CellcaWarning, stacklevel=2)
                elif (self.folder / name).is_file():
                    remove(self.folder / name)
                del self.entries[name]
                if "/" in name and not any((self.folder / name).parent.glob("*")):
                    with suppress(OSError):
                        (self.folder / name).parent.rmdir()

    def add(self, kind: str, paths: Collection[Path], source: str = "") -> None:
        """Files of this kind that come from another source go."""
        home = self.folder.resolve()
        for path in paths:
            name = (path.parent.resolve() / path.name).relative_to(home).as_posix()
            self.entries[name] = Entry(kind, source, checksum(path))
        self._clear(name for name, one in self.entries.items() if one.kind == kind and one.source != source)
        write_text(self.folder / INVENTORY, sealed_json(self.entries))

    def make_way(self, names: Collection[str], spare: Collection[str] = ()) -> None:
        """Before new work gets these names, the earlier work goes, with all that was made of it."""
        has_listed_work = self.lists(RUN) or self.lists(FIT)
        for name, kind in _recognised(self.folder).items():
            if name not in self.entries and not (has_listed_work and kind in (RUN, FIT, EXPORT)):
                # People add to exported tables, and nothing tells whether they did.
                is_sure = kind != EXPORT and name not in names
                self.entries[name] = Entry(kind, "", checksum(self.folder / name) if is_sure else "")
        if not any(map(self.lists, (RUN, FIT, PREDICTION, ELASTICITIES))):
            return
        if not self.lists(FIGURES) and any((self.folder / FIGURES).glob("overview.*")):
            message = (
                f"{self.folder / FIGURES} may show the earlier result. Delete it, or run cellca plot again."
            )
            warnings.warn(message, CellcaWarning, stacklevel=2)
        self._clear(name for name, one in self.entries.items() if name not in names and one.kind not in spare)
        self.entries = {name: one for name, one in self.entries.items() if name not in names}
