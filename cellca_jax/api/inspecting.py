"""`inspect`."""

import os

from cellca_jax.data.tables import Inspection, inspect_tables
from cellca_jax.data.tables.kinds.reading import Sources, each_source
from cellca_jax.errors import InputError
from cellca_jax.files.paths import user_path
from cellca_jax.storage.tidy_file import write_table


def inspect(source: Sources, csv: str | os.PathLike[str] | None = None, **options: object) -> Inspection:
    """Read a file, a DataFrame or a list of them as a fit would, and say what was found.

    `csv` is a file for the table as it was understood, which `.tidy()` also returns. The options, which
    every reader and fit takes too, are those of `cellca inspect --help` with underscores: `where`, `pool`,
    `area_column`, `pixel_size`, `frame_interval`, `times` and so on.
    """
    sources = each_source(source)
    inspection = inspect_tables(sources, options)
    if csv is not None:
        path = user_path(csv)
        paths = [user_path(one) for one in sources if isinstance(one, str | os.PathLike)]
        if os.path.exists(path) and any(map(path.samefile, paths)):
            raise InputError(f"{path} is the file that was read. Give --csv another name.")
        write_table(path, inspection.tidy())
    return inspection
