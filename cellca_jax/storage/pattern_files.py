"""A pattern's images and measured cells: copied into a result's folder."""

from pathlib import Path

import numpy as np

from cellca_jax.data.inputs import Input, MeasuredCells, Picture
from cellca_jax.model.scenarios import Scenario

FILE_FIELDS = ("image", "obstacles", "cells")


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
