"""A lattice in a picture: its frame, its obstacles, and which way is up."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.image import AxesImage
from numpy.typing import NDArray

from cellca_jax.model.lattice import Lattice, Region
from cellca_jax.plots import style

Span = tuple[float, float]
_OBSTACLES = ListedColormap(["#B0B0B0"])


def draw_over(
    ax: Axes,
    values: NDArray[np.floating],
    region: Region,
    lattice: Lattice,
    side: float,
    cmap: Colormap | str | None = None,
    norm: Normalize | None = None,
) -> AxesImage:
    """A value or a colour per square of a region. NaN is left clear."""
    (left, right), (bottom, top) = (
        axis._replace(squares=squares, first=axis.first + first).span(side)
        for axis, squares, first in zip(lattice.axes, region.sides, region.corner, strict=True)
    )
    extent = left, right, bottom, top
    return ax.imshow(values, cmap, norm, origin="lower", extent=extent, interpolation="nearest")


def show_geometry(ax: Axes, lattice: Lattice, side: float, x: Span, y: Span) -> None:
    """Frame the picture. Along an open axis it takes in the given span, too."""
    if lattice.obstacles is not None:
        blocked = np.where(lattice.obstacles, 1.0, np.nan)
        draw_over(ax, blocked, lattice.frame, lattice, side, _OBSTACLES).set_zorder(1.5)  # Over any mesh.
    if not lattice.is_plane:
        ends = [
            [*axis.span(side), *drawn * (axis.edge == "open")]
            for axis, drawn in zip(lattice.axes, (x, y), strict=True)
        ]
        x, y = ((min(some), max(some)) for some in ends)
    ax.set(xlim=x, ylim=y[::-1] if lattice.y_points_down else y)
    style.as_picture(ax)
