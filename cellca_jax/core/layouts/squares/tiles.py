"""How the window of the `squares` layout is cut into tiles.

A *plane* has a value for each square of the flattened window, between two margins. For a back end that works
in pieces, a window that is open all round is cut into patches of 8 × 32, of which only those with cells are
visited, and any other into strips. Otherwise the whole window is one tile.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from cellca_jax.core.backend import Backend
from cellca_jax.core.context import Context

_STRIP = 2048
_VECTOR = 16  # Areas in a CPU's register.
_PATCH_ROWS, _PATCH_COLUMNS = 8, 32
_LEAST_COPY = 128  # A shorter stretch would be copied entry by entry.

Values = TypeVar("Values", Array, NDArray[np.int32], NDArray[np.uint16])


def _indices(*indices: Array | int) -> list[Array]:
    # Unsigned, or JAX would add a test for negative ones.
    return [jnp.asarray(index).astype(jnp.uint32) for index in indices]


def part(values: Array, start: tuple[Array | int, ...], sizes: tuple[int, ...]) -> Array:
    return lax.dynamic_slice(values, _indices(*start), sizes)


def put_part(values: Array, start: tuple[Array | int, ...], new: Array) -> Array:
    return lax.dynamic_update_slice(
        values, new.reshape((1,) * (values.ndim - new.ndim) + new.shape), _indices(*start)
    )


def layers(cells: Array, tile: Array, first: Array | int, count: int) -> Array:
    """Some slots of one tile."""
    return part(cells, (tile, first, 0), (1, count, cells.shape[2]))[0]


class Tiling(NamedTuple):
    stride: int  # The window's columns. Between walls, the last is both the left and the right wall.
    tiles: int
    rows: int  # Of a tile. With one, tiles are strips of the flattened window.
    columns: int
    margin: int  # More than any move's offset in the flattened window.
    backend: Backend

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def squares(self) -> int:
        return self.tiles * self.size

    @property
    def _across(self) -> int:
        return self.stride // self.columns if self.rows > 1 else 1

    def to_tiles(self, squares: Values) -> Values:
        """From [..., squares] to [..., tiles, size]."""
        outer = squares.shape[:-1]
        grid = squares.reshape(*outer, -1, self.rows, self._across, self.columns)
        return grid.swapaxes(-2, -3).reshape(*outer, self.tiles, self.size)

    def to_squares(self, tiles: Values) -> Values:
        """The inverse of `to_tiles`."""
        outer = tiles.shape[:-2]
        grid = tiles.reshape(*outer, -1, self._across, self.rows, self.columns)
        return grid.swapaxes(-2, -3).reshape(*outer, self.squares)

    def _corner(self, tile: Array) -> Array:
        y, x = lax.div(tile, self._across) * self.rows, lax.rem(tile, self._across) * self.columns
        return y * self.stride + x

    def squares_of(self, tile: Array) -> Array:
        """Where a tile's squares lie in the flattened window."""
        within = jnp.arange(self.size)
        if self.rows == 1:
            return tile * self.size + within
        return (
            self._corner(tile) + lax.div(within, self.columns) * self.stride + lax.rem(within, self.columns)
        )

    def read(
        self, planes: Array, which: tuple[Array | int, ...], tile: Array, shift: Array | int = 0
    ) -> Array:
        """A tile of the plane `which`, or the squares that lie `shift` further on."""
        margin, ones = (planes.shape[-1] - self.squares) // 2, (1,) * len(which)
        if self.rows == 1:
            return part(planes, (*which, margin + tile * self.size + shift), (*ones, self.size)).ravel()
        corner = margin + self._corner(tile) + shift

        # Each row overwrites what was copied beyond the one before.
        def read_row(row: Array, found: Array) -> Array:
            stretch = part(planes, (*which, corner + row * self.stride), (*ones, _LEAST_COPY)).ravel()
            return put_part(found, (row * self.columns,), stretch)

        found = jnp.zeros(self.size + _LEAST_COPY - self.columns, planes.dtype)
        return self.backend.mark(lax.fori_loop(0, self.rows, read_row, found))[: self.size]

    def write(self, planes: Array, which: tuple[Array | int, ...], tile: Array, values: Array) -> Array:
        if self.rows == 1:
            return put_part(planes, (*which, self.margin + tile * self.size), values)
        corner, values = self.margin + self._corner(tile), self.backend.mark(values)

        # Row by row, since XLA would copy a plane in order to see it in two dimensions.
        def write_row(row: Array, planes: Array) -> Array:
            first = jnp.minimum(row * self.columns, self.size - _LEAST_COPY)
            start = (*which, corner + row * (self.stride - self.columns) + first)
            old = part(planes, start, (1,) * len(which) + (_LEAST_COPY,)).ravel()
            skipped = self.backend.mark((row * self.columns - first).astype(jnp.uint16))
            is_of_row = jnp.arange(_LEAST_COPY, dtype=jnp.uint16) - skipped < self.columns
            new = jnp.where(is_of_row, part(values, (first,), (_LEAST_COPY,)), old)
            return put_part(planes, start, self.backend.mark(new))

        return lax.fori_loop(0, self.rows, write_row, planes)

    def any_in(self, squares: Array) -> Array:
        """For each tile, whether it holds a value other than 0."""
        rows = list(squares.reshape(-1, self.rows, self._across * self.columns).swapaxes(0, 1))
        # Row by row, since a reduction over a middle axis would not vectorise.
        highest = self.backend.mark(jax.tree.reduce(jnp.maximum, rows))
        return self.backend.mark(highest.reshape(-1, self.columns).max(axis=1)) > 0


def tiling(context: Context) -> Tiling:
    shape, span = context.shape, context.backend.span
    columns, tiles = shape.sides[0], -(-shape.squares // span(shape.squares, _STRIP))
    if shape.topology.edges == ("open", "open") and span(0, _VECTOR):
        patches = shape.squares // (_PATCH_ROWS * _PATCH_COLUMNS)
        return Tiling(columns, patches, _PATCH_ROWS, _PATCH_COLUMNS, 3 * columns, context.backend)
    size, margin = (-(-squares // _VECTOR) * _VECTOR for squares in (-(-shape.squares // tiles), columns + 1))
    return Tiling(columns, tiles, 1, size, margin, context.backend)
