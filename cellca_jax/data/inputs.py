"""What was read from a user's file. It is small enough to go with every job, and needs the file no more."""

import base64
import hashlib
import math
import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellca_jax.errors import InputError

MOST_PIXELS = 80_000_000
MOST_CELLS = 2_000_000
# Measurements are kept as whole millionths, so that they come back the same from a table.
MILLIONTHS = 10**6


class Input:
    """An array of whole numbers that cannot change. Inputs are equal if their values are."""

    kind = ""

    def __init__(self, values: NDArray[np.generic], name: str = "", notes: Sequence[str] = ()) -> None:
        self.name, self.notes = name, tuple(notes)
        self.shape, self._type = values.shape, values.dtype.newbyteorder("<")
        content = (
            np.packbits(values.view(bool)) if values.dtype == bool else values.astype(self._type)
        ).tobytes()
        self._digest, self._compressed = hashlib.sha256(content).hexdigest(), zlib.compress(content, 3)

    @property
    def values(self) -> NDArray[np.generic]:
        return _decoded(self._compressed, self._type, self.shape)

    @property
    def fingerprint(self) -> str:
        return f"{self.kind} {self.shape[1]}x{self.shape[0]} {self._digest[:16]}"

    @property
    def packed(self) -> str:
        """As text, for `unpacked`."""
        parts = self.kind, self._type.str, *map(str, self.shape), base64.b64encode(self._compressed).decode()
        return " ".join(parts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Input) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"<{self.name or self.fingerprint}>"


class Picture(Input):
    """A mask, or labels that count cells from 1. The first row is the top one."""

    kind = "picture"
    pixel_size: float | None = None  # In µm, if the file is calibrated.
    doubt: str = "has no calibration"  # Why there is no pixel size.

    @property
    def is_mask(self) -> bool:
        return self._type.kind == "b"


class MeasuredCells(Input):
    """A row each for x, y and, if it was measured, area. They are in µm and µm², or still in pixels."""

    kind = "cells:um:um"

    @classmethod
    def of(
        cls, columns: ArrayLike, in_pixels: Sequence[bool], name: str, notes: Sequence[str] = ()
    ) -> "MeasuredCells":
        """`in_pixels` tells of the positions, and of any areas."""
        values = np.round(np.multiply(columns, MILLIONTHS)).astype(np.int64)
        values[2:] = np.maximum(values[2:], 1)
        cells = cls(values, name, notes)
        cells.kind = ":".join(["cells", *("px" if is_raw else "um" for is_raw in in_pixels)])
        return cells

    @property
    def in_pixels(self) -> list[bool]:
        return [unit == "px" for unit in self.kind.split(":")[1:]]

    @property
    def headers(self) -> list[str]:
        length, *area = self.kind.split(":")[1:]
        return [f"x_{length}", f"y_{length}", *(f"area_{unit}2" for unit in area)]

    @property
    def has_areas(self) -> bool:
        return self.shape[0] > 2

    @property
    def columns(self) -> NDArray[np.float64]:
        return self.values.astype(np.float64) / MILLIONTHS


def _decoded(compressed: bytes, kind: np.dtype[np.generic], shape: tuple[int, ...]) -> NDArray[np.generic]:
    count = math.prod(shape)
    content = zlib.decompressobj().decompress(compressed, min(count, MOST_PIXELS) * kind.itemsize)
    if kind == np.dtype(bool):
        return np.unpackbits(np.frombuffer(content, np.uint8))[:count].view(bool).reshape(shape)
    return np.frombuffer(content, kind).reshape(shape)


def unpacked(text: str) -> Input:
    try:
        kind, type_name, rows, columns, content = text.split()
        values = _decoded(base64.b64decode(content), np.dtype(type_name), (int(rows), int(columns)))
    except (ValueError, TypeError, zlib.error) as error:
        raise InputError("The pattern that is saved here is damaged. Run its config.toml again.") from error
    found = Picture(values) if kind == Picture.kind else MeasuredCells(values)
    found.kind = kind
    return found
