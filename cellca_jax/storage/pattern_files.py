"""A pattern's images and measured cells: read from the user's files, and copied into a result's folder."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cellca_jax import images
from cellca_jax.errors import InputError
from cellca_jax.model.patterns.inputs import Input, MeasuredCells, Picture
from cellca_jax.model.scenarios import Scenario

FILE_FIELDS = ("image", "obstacles", "cells")


def read_input(source: object, name: str, reading: Mapping[str, object] | None = None) -> Input:
    """For the field `name` of a pattern. `reading` has the table reader's options."""
    if isinstance(source, Input):
        if (name == "cells") == (isinstance(source, Picture) and source.is_mask):
            raise InputError(
                f"{source!r} does not suit {name}. Give masks as image, and measured cells as cells."
            )
        return source
    if name != "cells":
        return images.read_mask(source, name)
    if isinstance(source, np.ndarray) and source.shape[1:] == (3,):
        raise InputError("An array does not say its units. Give a DataFrame with x_um, y_um and area_um2.")
    if images.is_image(source):
        if reading:
            raise InputError(f"The cells are an image, so {next(iter(reading))} does not apply. Drop it.")
        return images.read_labels(source, name)
    from cellca_jax.tables import read_cells

    return read_cells(source, **reading or {})


def file_names(scenario: Scenario) -> dict[str, str]:
    """By field, what the copy is called."""

    def suffix(found: Input) -> str:
        return "csv" if not isinstance(found, Picture) else "png" if found.is_mask else "tif"

    return {name: f"pattern-{name}.{suffix(found)}" for name, found in scenario.inputs.items()}


def write_input(path: Path, found: Input) -> None:
    """It reads back exactly the same."""
    if isinstance(found, MeasuredCells):
        np.savetxt(path, found.columns.T, "%.6f", ",", header=",".join(found.headers), comments="")
    elif isinstance(found, Picture) and found.is_mask:
        from PIL import Image

        Image.fromarray(found.values).save(path, "PNG")
    else:
        from tifffile import imwrite

        imwrite(path, found.values, compression="zlib", photometric="minisblack")
