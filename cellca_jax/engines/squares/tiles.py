"""How the window of the `squares` engine is cut into tiles, and loops over those that matter.

A *plane* has a value for each square of the flattened window, between two margins. On a CPU, a window that
is open all round is cut into patches of 16 × 16, of which only those with cells are visited, and any other
into strips that fit the cache. On an accelerator, and for a small box, the whole window is one tile.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from cellca_jax.engines.context import Carry, Context

_STRIP = 2048
_VECTOR = 16  # Areas in a CPU's register.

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
        rows = part(planes, (*which, margin + self._corner(tile) + shift), (*ones, self.rows * self.stride))
        return rows.reshape(self.rows, self.stride)[:, : self.columns].ravel()

    def write(self, planes: Array, which: tuple[Array | int, ...], tile: Array, values: Array) -> Array:
        if self.rows == 1:
            return put_part(planes, (*which, self.margin + tile * self.size), values)
        corner = self.margin + self._corner(tile)

        # Row by row, since XLA would copy a plane in order to see it in two dimensions.
        def write_row(row: Array, planes: Array) -> Array:
            new = part(values, (row * self.columns,), (self.columns,))
            return put_part(planes, (*which, corner + row * self.stride), new)

        return lax.fori_loop(0, self.rows, write_row, planes)

    def any_in(self, squares: Array, context: Context) -> Array:
        """For each tile, whether it holds a value other than 0."""
        rows = list(squares.reshape(-1, self.rows, self._across * self.columns).swapaxes(0, 1))
        # Row by row, since a reduction over a middle axis would not vectorise.
        return (
            context.keep(context.keep(jax.tree.reduce(jnp.maximum, rows)).reshape(self.tiles, -1).max(axis=1))
            > 0
        )


def tiling(context: Context) -> Tiling:
    shape = context.shape
    if not context.accelerator and shape.topology.edges == ("open", "open"):
        return Tiling(shape.columns, shape.squares // _VECTOR**2, _VECTOR, _VECTOR, 3 * shape.columns)
    tiles = 1 if context.accelerator else -(-shape.squares // _STRIP)
    size, margin = (
        -(-squares // _VECTOR) * _VECTOR for squares in (-(-shape.squares // tiles), shape.columns + 1)
    )
    return Tiling(shape.columns, tiles, 1, size, margin)


def over_tiles(wanted: Array, context: Context, body: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    """Run `body` on each tile that any replica wants, in order. On the others it must change nothing."""
    tiles = wanted.size
    if tiles == 1:
        return body(cast(Array, 0), carry)  # See `in_one_kernel`.

    def list_tiles() -> tuple[Array, Array]:
        is_wanted = context.keep(context.most(wanted))

        def note(tile: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            return put_part(found[0], (found[1],), tile[None]), found[1] + part(is_wanted, (tile,), (1,))[0]

        return lax.fori_loop(0, tiles, note, (jnp.zeros(tiles, jnp.int32), jnp.int32(0)))

    listed, count = context.in_one_kernel(list_tiles)
    return lax.fori_loop(
        0, count, lambda turn, carry: body(context.keep(part(listed, (turn,), (1,))[0]), carry), carry
    )
