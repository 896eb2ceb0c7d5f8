"""A movie of the maps."""

import os
from fractions import Fraction
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from cellca_jax.data.units import to_positive
from cellca_jax.errors import InputError
from cellca_jax.files.atomic import atomic
from cellca_jax.files.paths import user_path
from cellca_jax.plots import style
from cellca_jax.plots.layers import layer_of, title_of
from cellca_jax.plots.maps import spaced

_MOST_FRAMES = 200


def _write_gif(pictures: list[Image.Image], path: Path, rate: float) -> None:
    durations = [round(1000 / rate)] * (len(pictures) - 1) + [1500]
    more = {"append_images": pictures[1:], "duration": durations if pictures[1:] else 1500}
    pictures[0].save(path, "GIF", save_all=True, loop=0, **more)


def _write_mp4(pictures: list[Image.Image], path: Path, rate: float) -> None:
    """H.264 in 4:2:0, which journals ask for and every player shows. It needs even sides."""
    import av

    with av.open(str(path), "w", "mp4", options={"movflags": "faststart"}) as movie:
        stream = movie.add_stream("h264", Fraction(rate).limit_denominator(1000), {"crf": "16"})
        codec = stream.codec_context
        codec.width, codec.height = (side - side % 2 for side in pictures[0].size)
        codec.pix_fmt = "yuv420p"
        for picture in pictures:
            pixels = np.ascontiguousarray(np.asarray(picture)[: codec.height, : codec.width])
            movie.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
        movie.mux(stream.encode())


FORMATS = {"gif": _write_gif, "mp4": _write_mp4}


def save_movie(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    replica: int | None = None,
    frames_per_second: float = 5,
    colour: str | None = None,
) -> None:
    """A movie of the mapped times, up to 200 of them. Of three dimensions it shows the middle slice.

    The path's ending, .gif or .mp4, says which kind it is.
    `colour` is "density", "type", a variable or a field; by default the type, if there are several.
    """
    if (kind := Path(path).suffix[1:].lower() or "gif") not in FORMATS:
        raise InputError(f"A movie cannot be saved as .{kind}. End its name in .gif or .mp4.")
    rate = to_positive(frames_per_second, "", "frames_per_second")
    layer = layer_of(result, colour, replica)
    figure, (ax,) = style.panels(size=(5.6, 4.6))
    figure.set_dpi(200 if kind == "mp4" else figure.dpi)
    canvas, times = FigureCanvasAgg(figure), spaced(layer.maps.map_time, _MOST_FRAMES)
    image, pictures = layer.draw(ax, layer.frame(times[0])), []
    layer.colours.explain(image, [ax])
    for frame in map(layer.frame, times):
        image.set_data(layer.colours.shown(frame.values))
        ax.set_title(title_of(frame))
        canvas.draw()
        figure.set_layout_engine("none")
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    with atomic(user_path(path)) as draft:
        FORMATS[kind](pictures, draft, rate)
