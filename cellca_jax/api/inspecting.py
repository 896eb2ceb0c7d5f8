"""`inspect`."""

import os
from pathlib import Path

from cellca_jax.data.tables import Inspection, inspect_tables
from cellca_jax.data.tables.files.folders import path_of, with_folders_opened
from cellca_jax.data.tables.kinds.reading import Sources, each_source
from cellca_jax.errors import InputError
from cellca_jax.files.atomic import atomic, writing_to
from cellca_jax.files.paths import user_path
from cellca_jax.storage.tidy_file import write_table

Target = str | os.PathLike[str] | None


def _not_an_input(target: str | os.PathLike[str], inputs: list[object], flag: str) -> Path:
    path = user_path(target)
    for one in filter(None, map(path_of, inputs)):
        if os.path.exists(path) and path.samefile(one):
            raise InputError(f"{path} is the file that was read. Give {flag} another name.")
    return path


def inspect(source: Sources, csv: Target = None, *, figure: Target = None, **options: object) -> Inspection:
    """Read a file, a DataFrame, a list of them or a plate's folder as a fit would, and say what was found.

    `csv` is a file for the table as it was understood, which `.tidy()` also returns. `figure` is a PNG, PDF
    or SVG file for the curves as they were measured. The options, which every reader and fit takes too, are
    those of `cellca inspect --help` with underscores: `where`, `layout`, `until`, `pixel_size` and so on.
    """
    sources = each_source(source)
    inspection = inspect_tables(sources, options)
    inputs: list[object] = [*with_folders_opened(sources).sources, options.get("layout")]
    if csv is not None:
        write_table(_not_an_input(csv, inputs, "--csv"), inspection.tidy())
    if figure is not None:
        draw_inspection(inspection, _not_an_input(figure, inputs, "--figure"))
    return inspection


def draw_inspection(inspection: Inspection, path: Path) -> None:
    from cellca_jax.plots import style, wells_overview

    if (kind := path.suffix[1:].lower()) not in style.FORMATS:
        raise InputError(f"A figure cannot be saved as {path.name}. End its name in .png, .pdf or .svg.")
    drawn = wells_overview(inspection)
    with writing_to(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
    with atomic(path) as draft:
        style.save(drawn, draft, kind=kind)
