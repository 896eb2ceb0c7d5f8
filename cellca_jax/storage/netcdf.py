"""result.nc: written a block at a time, so that a large sweep never has to fit in memory."""

import atexit
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from cellca_jax.ensemble.assembling.assemble import Assembly
from cellca_jax.ensemble.assembling.blueprint import Blueprint
from cellca_jax.ensemble.planning.plan import check_format
from cellca_jax.errors import InputError
from cellca_jax.files.checksums import has_broken_seal, seal
from cellca_jax.files.open_files import MovableFile

RESULT = "result.nc"
_EAGER_BYTES = 32 * 2**20
_hdf5_files: "weakref.WeakValueDictionary[int, h5netcdf.File]" = weakref.WeakValueDictionary()


@atexit.register
def _close_hdf5_files() -> None:
    """HDF5 would close them once Python has ended, and crash when it calls on their file objects."""
    for file in list(_hdf5_files.values()):
        file.close()


class _ForgivingFile:
    """Holds a write error back until HDF5 has closed the file, because HDF5 may crash on one."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, content: Any) -> int:
        view = memoryview(content).cast("B")
        size = len(view)
        try:
            while view and self.error is None:
                view = view[self._file.write(view) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self.error = self.error or error
        return size


def _create(file: Any, blueprint: Blueprint) -> None:
    file.dimensions = blueprint.sizes
    file.attrs.update(blueprint.attrs)
    for name, (dims, values, attrs) in (blueprint.coords | blueprint.labels).items():
        dtype = h5py.string_dtype() if values.dtype == object else values.dtype
        file.create_variable(name, dims, dtype, data=values).attrs.update(attrs)
    for name, variable in blueprint.variables.items():
        options: dict[str, Any] = {"fillvalue": np.nan} if np.isnan(variable.missing) else {}
        if name.startswith("density_map"):
            frame = blueprint.shape(name)[-2:]
            options |= {
                "chunks": (1,) * (len(variable.dims) - 2) + frame,
                "compression": "gzip",
                "compression_opts": 1,
            }
        created = file.create_variable(name, variable.dims, variable.dtype, **options)
        created.attrs.update(variable.attrs)
        extra = [
            coord
            for coord, (dims, _, _) in blueprint.coords.items()
            if coord not in dims and dims[0] in variable.dims
        ]
        if extra:
            created.attrs["coordinates"] = " ".join(extra)


def write_netcdf(path: Path, assembly: Assembly, show: Callable[[xr.Dataset], None]) -> None:
    """A small result is put together in memory, and given to `show` before it is written."""
    whole = assembly.dataset() if assembly.blueprint.nbytes < _EAGER_BYTES else None
    if whole is not None:
        show(whole)
    with path.open("w+b", buffering=0) as raw:
        target = _ForgivingFile(raw)
        try:
            with h5py.File(target, "w", track_order=True) as hdf5:
                with h5netcdf.File(hdf5, "w") as file:
                    _create(file, assembly.blueprint)
                arrays = {name: hdf5[name] for name in assembly.blueprint.variables}
                if whole is None:
                    assembly.fill(arrays)
                else:
                    for name, array in arrays.items():
                        array[...] = whole[name].values
        finally:
            if target.error:
                raise target.error
    seal(path)


def open_netcdf(path: Path, is_fresh: bool = False) -> xr.Dataset:
    """Variables are read when they are first used. HDF5 gets no path, or it would try to lock the file."""
    with ExitStack() as unless_opened:
        if not is_fresh and has_broken_seal(path):
            raise InputError(
                f"{path} is damaged: it does not match its checksum. Copy it again, or run its config.toml."
            )
        try:
            file = unless_opened.enter_context(MovableFile(path))
            store = xr.backends.H5NetCDFStore.open(file, phony_dims="sort")
            _hdf5_files[id(store.ds)] = store.ds
            result = xr.open_dataset(store, decode_times=False, decode_timedelta=False)
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            raise InputError(f"{path} is damaged, or is no result. Run its config.toml again.") from error
        if not {"format_version", "settings"} <= result.attrs.keys():
            raise InputError(f"{path} was not written by cellca. Give the folder of a run.")
        check_format(result.attrs["format_version"], path)
        unless_opened.pop_all()
    result.encoding["source"] = str(path)
    result.set_close(file.release)
    return result


def open_result(path: Path, is_fresh: bool = False) -> xr.Dataset:
    """For the user, who may keep it while its file is extended or overwritten."""
    result = open_netcdf(path, is_fresh)
    if result.nbytes < _EAGER_BYTES:
        with result:
            result.load()
    return result


def as_moved_to(result: xr.Dataset, path: Path) -> xr.Dataset:
    """A result from `open_result`, after its file was closed and renamed."""
    if result.nbytes >= _EAGER_BYTES:
        return open_result(path, is_fresh=True)
    result.encoding["source"] = str(path)
    return result
