"""Reading what a pattern starts from: masks, label images and tables of cells."""

from collections.abc import Mapping

import numpy as np

from cellca_jax.data import images
from cellca_jax.data.inputs import Input, Picture
from cellca_jax.errors import InputError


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
    from cellca_jax.data.tables import read_cells

    return read_cells(source, **reading or {})
