"""A start from the user's own images or measured cells."""

import math
import re
from itertools import compress
from typing import Annotated, Self, get_args

import numpy as np

from cellca_jax.data.inputs import Input, MeasuredCells, Picture
from cellca_jax.data.units import to_flag
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.lattice import Edge, Lattice, Wound
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.patterns.start import Source, lattice_of, start_of
from cellca_jax.model.scenarios.base import Scenario
from cellca_jax.model.scenarios.seeding import Seeding, Sowing, cell_area_field, density_field, squares_in
from cellca_jax.model.tissue import Tissue
from cellca_jax.model.validated import Parsed, quantity, setting

_EDGES: dict[str, Edge] = {edge: edge for edge in get_args(Edge)} | {"wall": "walls", "walled": "walls"}
_DENSITY = 3300.0
_SAME_SIZE = 0.01  # Calibrations are saved as rounded fractions.


def _read(source: object, name: str) -> Input:
    # The readers take a while to load.
    from cellca_jax.data.patterns import read_input

    return read_input(source, name)


def _boundary(value: object, name: str) -> str:
    given = value if isinstance(value, list | tuple) else re.split(r"[,\s]+", str(value).strip())
    edges = [str(edge).strip().lower() for edge in given]
    if not 1 <= len(edges) <= 2:
        raise InputError(f"{name}={value} is not understood. Give one kind, or one for x and one for y.")
    for edge in edges:
        if edge not in _EDGES:
            raise unknown_name(name, edge, get_args(Edge))
    return ",".join(dict.fromkeys(_EDGES[edge] for edge in edges))


_Mask = Annotated[Picture | None, Parsed(_read)]
_Cells = Annotated[Picture | MeasuredCells | None, Parsed(_read)]
_Flag = Annotated[bool, Parsed(to_flag)]
_Boundary = Annotated[str, Parsed(_boundary)]


class Pattern(Scenario):
    """Tissue where an image shows it, or measured cells, among any obstacles.

    `image` and `obstacles` take a PNG or TIFF file or an array. `cells` takes those too, or a table or what
    `read_cells` returns. Files are read at once. As in the image, y points down.
    """

    name = "pattern"
    default_days = 2.0

    image: _Mask = setting(None, "a mask, whose pixels are tissue unless they are zero")
    invert: _Flag = setting(False, "take the image's zeros as the tissue")
    pixel_size: float | None = quantity(None, "µm", "side of a pixel; by default a TIFF's own", gt=0, le=1e9)
    density: float = density_field(_DENSITY)
    cell_area: float | None = cell_area_field()
    cells: _Cells = setting(None, "in place of image: a table of x, y and any area, or a label image")
    obstacles: _Mask = setting(None, "a mask of where no cell can go")
    invert_obstacles: _Flag = setting(False, "take that mask's zeros as the obstacles")
    boundary: _Boundary = setting("open", "open, walls or periodic; or for x and y, as in walls,periodic")

    def __init__(self, **values: object) -> None:
        super().__init__(**values)
        if self.image is not None and self.cells is not None:
            raise InputError("A pattern starts from an image or from measured cells, not both. Drop one.")
        if self.cells is not None and (self.density != _DENSITY or self.invert):
            raise InputError("density and invert go with image, not with measured cells. Drop them.")
        if self.cells is not None and self.cell_area is not None and not self._lacks_areas:
            raise InputError("The measured cells have areas of their own. Drop cell_area.")
        if len({picture.shape for picture in self._pictures}) > 1:
            sizes = (f"{one.name} has {one.shape[1]} × {one.shape[0]} pixels" for one in self._pictures)
            raise InputError(f"{' and '.join(sizes)}. Save both at one size.")
        if self.pixel_size is None:
            object.__setattr__(self, "pixel_size", self._calibration())

    @property
    def _pictures(self) -> list[Picture]:
        return [one for one in self.inputs.values() if isinstance(one, Picture)]

    @property
    def _lacks_areas(self) -> bool:
        return isinstance(self.cells, MeasuredCells) and not self.cells.has_areas

    def _calibration(self) -> float | None:
        sizes = [picture.pixel_size for picture in self._pictures if picture.pixel_size is not None]
        return sizes[0] if sizes and math.isclose(min(sizes), max(sizes), rel_tol=_SAME_SIZE) else None

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed. A new TIFF's calibration takes the place of the old one's."""
        is_calibrated = self.pixel_size == self._calibration()
        return super().replace(**{"pixel_size": None} | changes if is_calibrated else changes)

    def _source(self, parameters: Parameters) -> Source:
        tissue = self.image or self.cells
        if tissue is None:
            raise InputError(
                "A pattern needs an image or measured cells. "
                "Give --set image=mask.png --set pixel_size=5, or --set cells=cells.csv."
            )
        if self.pixel_size is None and self._pictures:
            first = self._pictures[0]
            reason = "The images' calibrations differ" if first.pixel_size else f"{first.name} {first.doubt}"
            raise InputError(f"{reason}. Give the side of a pixel in µm, as in --set pixel_size=0.65.")
        if self.pixel_size is None and isinstance(tissue, MeasuredCells) and any(tissue.in_pixels):
            which = " and ".join(compress(["positions", "areas"], tissue.in_pixels))
            raise InputError(
                f"The {which} in {tissue.name} are in pixels, or have no unit. Give the side of a pixel in "
                "µm, as in --set pixel_size=0.65, or pixel_size=1 if they are in µm already."
            )
        if self._lacks_areas and self.cell_area is None:
            raise InputError(
                f"{tissue.name} has no areas. Give all cells one in µm², as in --set cell_area=300, or name "
                "their column with --area-column."
            )
        edges = [_EDGES[edge] for edge in self.boundary.split(",")]
        return Source(
            tissue,
            self.invert,
            self.obstacles,
            self.invert_obstacles,
            self.pixel_size or 1.0,
            (edges[0], edges[-1]),
            parameters.a_max,
            self.cell_area if self._lacks_areas else None,
        )

    def _seeding(self, parameters: Parameters) -> Seeding:
        return Seeding(self.density, self.cell_area, parameters.a_max)

    def geometry(self, parameters: Parameters) -> Lattice:
        return lattice_of(self._source(parameters))

    def wound(self, parameters: Parameters) -> Wound:
        return start_of(self._source(parameters)).wound

    def fronts(self, parameters: Parameters) -> int:
        lattice, start = self.geometry(parameters), start_of(self._source(parameters))
        return start.wound.fronts(start.seeded, lattice)

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        start = start_of(self._source(parameters))
        if start.cells is None:
            squares = int(start.seeded.sum())
            return squares * self._seeding(parameters).cells_per_square, squares
        area = start.cells.tissue.area
        return area.size, max(int(start.seeded.sum()), area.sum() / parameters.a_max)

    def check(self, parameters: Parameters) -> None:
        source = self._source(parameters)
        if self.cells is None:
            self._seeding(parameters).check()
        start_of(source)

    def caveats(self, parameters: Parameters) -> list[str]:
        found = [
            f"pixel_size={self.pixel_size:g} µm is used, though {picture.name} states "
            f"{picture.pixel_size:g} µm."
            for picture in self._pictures
            if picture.pixel_size
            and not math.isclose(picture.pixel_size, self.pixel_size or 0, rel_tol=_SAME_SIZE)
        ]
        if self.invert_obstacles and self.obstacles is None:
            found.append("invert_obstacles has no effect, since there are no obstacles.")
        in_microns = isinstance(self.cells, MeasuredCells) and not any(self.cells.in_pixels)
        if in_microns and not self._pictures and self.pixel_size not in (None, 1):
            found.append("pixel_size has no effect, since the measured cells are in µm already.")
        cells = start_of(self._source(parameters)).cells
        if cells is not None and cells.distances.size:
            found.append(
                f"{cells.distances.size:,} of {cells.tissue.area.size:,} measured cells found no room in "
                f"their square, and moved to the nearest with room: by {cells.distances.mean():,.0f} µm on "
                f"average, and {cells.distances.max():,.0f} µm at most."
            )
        return found

    def sowing(self, parameters: Parameters) -> Sowing:
        start = start_of(self._source(parameters))
        if start.cells is None:
            return self._seeding(parameters).on(squares_in(start.seeded))
        return Sowing(start.cells.tissue.position, 1, start.cells.tissue.area)

    def seed(self, parameters: Parameters, rng: np.random.Generator) -> Tissue:
        if (cells := start_of(self._source(parameters)).cells) is None:
            return super().seed(parameters, rng)
        return cells.tissue.in_order(rng.permutation(cells.tissue.area.size))
