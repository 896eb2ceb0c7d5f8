"""One replica's maps as images over time: VTK for ParaView, and OME-TIFF for Fiji and napari."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cellca_jax.analysis import results
from cellca_jax.analysis.maps import channels
from cellca_jax.data.units import SECONDS_PER_DAY
from cellca_jax.files.atomic import atomic


class Stack(NamedTuple):
    """Its maps are read one time after the other, so they need not fit in memory together."""

    name: str
    maps: dict[str, xr.DataArray]
    times: list[float]
    side: float
    corner: list[float]  # x, y and z in µm. A plane is one layer of cubes around z = 0.

    def at(self, index: int) -> dict[str, NDArray[np.float32]]:
        """By channel, [z, y, x]."""
        found = {name: maps.isel(map_time=index).values for name, maps in self.maps.items()}
        return {name: values.reshape(-1, *values.shape[-2:]) for name, values in found.items()}

    def vtk_names(self) -> list[str]:
        """The file of each time, and then the one that lists them."""
        return [*(f"{self.name}_{index:04}.vti" for index in range(len(self.times))), f"{self.name}.pvd"]


def stacks(result: xr.Dataset) -> Iterator[Stack]:
    """Of each mapped replica that has finished, at each point."""
    dims = result.burn_in.dims[:-1]
    for number, position in enumerate(np.ndindex(result.burn_in.shape[:-1])):
        point = result.isel(dict(zip(dims, position, strict=True)))
        lattice, side, maps = results.geometry(point), results.square_side(point), channels(point)
        axes = zip(lattice.space.axis_names, lattice.axes, strict=True)
        corner = [
            float(axis.position(results.squares_of(point[name], axis, side), side)[0]) for name, axis in axes
        ]
        corner = [first - side / 2 for first in [*corner, 0][:3]]
        times = maps["density"].map_time.values.tolist()
        for replica in sorted({*results.replicas(point)} & {*maps["density"].map_replica.values.tolist()}):
            own = {name: values.sel(map_replica=replica) for name, values in maps.items()}
            yield Stack(f"point_{number}_" * bool(dims) + f"replica_{replica}", own, times, side, corner)


def write_vtk(stack: Stack, paths: Sequence[Path]) -> None:
    """A square is a cell of the image. Lengths are in µm, and times in days."""
    from pyevtk.hl import imageToVTK
    from pyevtk.vtk import VtkGroup

    for index, path in enumerate(paths[:-1]):
        arrays = {name: values.T for name, values in stack.at(index).items()}
        with atomic(path) as draft:
            imageToVTK(str(draft.with_suffix("")), tuple(stack.corner), (stack.side,) * 3, cellData=arrays)
    with atomic(paths[-1]) as draft:
        series = VtkGroup(str(draft.with_suffix("")))
        for path, time in zip(paths, stack.times, strict=False):
            series.addFile(str(path), time)
        series.save()


def write_tiff(stack: Stack, paths: Sequence[Path]) -> None:
    import tifffile

    names, (depth, *plane) = list(stack.maps), stack.at(0)["density"].shape
    seconds = np.repeat(np.multiply(stack.times, SECONDS_PER_DAY), len(names) * depth).round(3).tolist()
    metadata: dict[str, object] = {"axes": "TCZYX", "Name": stack.name, "Channel": {"Name": names}}
    metadata["Plane"] = {"DeltaT": seconds, "DeltaTUnit": ["s"] * len(seconds)}
    for axis in "XYZ":
        metadata |= {f"PhysicalSize{axis}": stack.side, f"PhysicalSize{axis}Unit": "µm"}
    if len(gaps := set(np.diff(stack.times).round(9).tolist())) == 1:
        metadata |= {"TimeIncrement": gaps.pop() * SECONDS_PER_DAY, "TimeIncrementUnit": "s"}
    shape = len(stack.times), len(names), depth, *plane
    planes = (one for index in range(shape[0]) for values in stack.at(index).values() for one in values)
    with atomic(paths[0]) as draft:
        tifffile.imwrite(
            draft,
            planes,
            shape=shape,
            dtype=np.float32,
            photometric="minisblack",
            compression="zlib",
            bigtiff=4 * np.prod(shape, dtype=float) > 2**31,
            ome=True,
            metadata=metadata,
        )
