"""The part of a geometry that an engine holds. Along an open axis it is centred on the frame, and grows."""

from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from cellca_jax.engines import counted
from cellca_jax.engines.protocol import Member, Shape
from cellca_jax.model.geometry import Axis, Geometry, Region

if TYPE_CHECKING:  # The sequential engine needs no JAX.
    from jax import Array

Size = TypeVar("Size", int, "Array")


class Frame(NamedTuple):
    """A geometry's frame as traced values, so that one program serves many sizes."""

    columns: "Array"
    rows: "Array"


def origin(shape: Shape, frame: tuple[Size, Size], border: int) -> tuple[Size, Size]:
    """Where square (0, 0) lies in the window. Along a closed axis, `border` squares come before it."""
    x, y = (
        window // 2 - squares // 2 if edge == "open" else 0 * squares + border
        for edge, window, squares in zip(shape.topology.edges, shape[:2], frame, strict=True)
    )
    return x, y


def region_of(shape: Shape, geometry: Geometry, border: int) -> Region:
    x, y = origin(shape, (geometry.x.squares, geometry.y.squares), border)
    return Region(shape.columns, shape.rows, -x, -y)


def rim(shape: Shape, xp: ModuleType = np) -> NDArray[np.bool_]:
    """The outermost squares along the open axes. If a cell gets there, the window is too small."""
    x, y = (
        (xp.arange(side) % max(side - 1, 1) == 0) & (edge == "open")
        for edge, side in zip(shape.topology.edges, shape[:2], strict=True)
    )
    return cast(NDArray[np.bool_], x[None] | y[:, None])


def rim_lines(plane: "Array", shape: Shape) -> list["Array"]:
    along_x, along_y = (edge == "open" for edge in shape.topology.edges)
    return [plane[:, 0], plane[:, -1]] * along_x + [plane[0], plane[-1]] * along_y


def margins(old: Shape, new: Shape) -> list[tuple[int, int]]:
    """What a larger window adds above and below, and left and right."""
    return [
        ((after - before) // 2,) * 2 for before, after in ((old.rows, new.rows), (old.columns, new.columns))
    ]


def first_window(
    member: Member, open_side: Callable[[int], int], closed_side: Callable[[Axis], int]
) -> tuple[int, int]:
    """The columns and the rows. An open axis gets its side from how far the tissue reaches."""
    geometry = member.geometry
    x, y = member.tissue.x, member.tissue.y
    if member.outline.densities:
        _, counted_y, counted_x, _ = counted.entries(member)
        x, y = np.append(x, counted_x), np.append(y, counted_y)
    reach = geometry.reach(x, y)
    if geometry.topology.edges == ("open", "open") and (geometry.is_plane or max(reach) < 2 * min(reach)):
        reach = max(reach), max(reach)  # So that round tissues share their programs.
    columns, rows = (
        open_side(far) if axis.edge == "open" else closed_side(axis)
        for axis, far in zip(geometry.axes, reach, strict=True)
    )
    return columns, rows
