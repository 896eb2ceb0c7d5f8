"""A second process that draws the overview of a run. It gets ready while the first is still importing JAX.

Only the command line starts it, since a fork is safe only before there are threads. If anything is amiss
with it, or the figure comes with a warning, the first process draws the figure itself.
"""

import io
import json
import os
import signal
import sys
import warnings
from contextlib import suppress
from typing import BinaryIO, NamedTuple

import numpy as np
import xarray as xr

_PNG_END = b"IEND\xaeB`\x82"


class _Hired(NamedTuple):
    process: int
    orders: BinaryIO
    drawings: BinaryIO


_hired: list[_Hired] = []


def _packed(result: xr.Dataset) -> bytes:
    variables, packed = result.variables, io.BytesIO()
    labels = [[name, one.dims, one.attrs] for name, one in variables.items()]
    arrays = (one.values.astype(str) if one.dtype == object else one.values for one in variables.values())
    np.savez(packed, json.dumps([labels, [*result.coords], result.attrs]), *arrays)
    return packed.getvalue()


def _unpacked(packed: bytes) -> xr.Dataset:
    header, *arrays = np.load(io.BytesIO(packed), allow_pickle=False).values()
    labels, coords, attrs = json.loads(str(header))
    variables = {name: (dims, one, notes) for (name, dims, notes), one in zip(labels, arrays, strict=True)}
    return xr.Dataset(variables, attrs=attrs).set_coords(coords)


def _serve(orders: BinaryIO, drawings: BinaryIO) -> None:
    from matplotlib.figure import Figure

    from cellca_jax.plots import style
    from cellca_jax.plots.overview import blank_panels, drawn_on

    sketch = Figure((1, 1))
    sketch.suptitle("0")
    style.save(sketch, io.BytesIO(), kind="png")  # This loads the fonts.
    panels = blank_panels(with_ticks=True)
    if packed := orders.read():
        image = io.BytesIO()
        with warnings.catch_warnings(record=True) as warned:
            style.save(drawn_on(lambda: panels, _unpacked(packed), {}), image, kind="png")
        with drawings:
            drawings.write(b"" if warned else image.getvalue())


def hire() -> None:
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return
    (their_orders, orders), (drawings, their_drawings) = os.pipe(), os.pipe()
    try:
        with warnings.catch_warnings(action="ignore"):  # NumPy's idle threads survive a fork.
            process = os.fork()
    except OSError:
        return
    if not process:
        try:
            os.close(orders)
            os.close(drawings)
            for stream in range(3):
                os.dup2(os.open(os.devnull, os.O_RDWR), stream)
            _serve(os.fdopen(their_orders, "rb"), os.fdopen(their_drawings, "wb"))
        finally:
            os._exit(0)
    os.close(their_orders)
    os.close(their_drawings)
    _hired.append(_Hired(process, os.fdopen(orders, "wb"), os.fdopen(drawings, "rb")))


def is_hired() -> bool:
    return bool(_hired)


def order(result: xr.Dataset) -> None:
    for hired in _hired:
        with suppress(OSError), hired.orders:
            hired.orders.write(_packed(result))


def drawing() -> bytes:
    """The PNG that was ordered, or nothing. There is one at most."""
    image = b"".join(hired.drawings.read() for hired in _hired if hired.orders.closed)
    dismiss()
    return image if image.endswith(_PNG_END) else b""


def dismiss() -> None:
    while _hired:
        process, orders, drawings = _hired.pop()
        orders.close()
        drawings.close()
        with suppress(OSError):
            os.kill(process, signal.SIGKILL)  # This process ends next, so it need not wait for the other.
