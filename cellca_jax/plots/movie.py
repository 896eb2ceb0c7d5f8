"""A movie of the maps."""

import os
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from cellca_jax.files.atomic import atomic
from cellca_jax.plots import style
from cellca_jax.plots.layers import layer_of, title_of
from cellca_jax.plots.maps import spaced

_MOST_FRAMES = 200


def save_movie(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    replica: int | None = None,
    frames_per_second: float = 5,
    colour: str | None = None,
) -> None:
    """An animated GIF of the mapped times, up to 200 of them. Of three dimensions it shows the middle slice.

    `colour` is "density", "type", a variable or a field; by default the type, if there are several.
    """
    layer = layer_of(result, colour, replica)
    figure, (ax,) = style.panels(size=(5.6, 4.6))
    canvas, times = FigureCanvasAgg(figure), spaced(layer.maps.map_time, _MOST_FRAMES)
    image, pictures = layer.draw(ax, layer.frame(times[0])), []
    layer.colours.explain(image, [ax])
    for frame in map(layer.frame, times):
        image.set_data(layer.colours.shown(frame.values))
        ax.set_title(title_of(frame))
        canvas.draw()
        figure.set_layout_engine("none")
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    with atomic(Path(path)) as draft:
        durations = [round(1000 / frames_per_second)] * (len(pictures) - 1) + [1500]
        pictures[0].save(
            draft,
            "GIF",
            save_all=True,
            append_images=pictures[1:],
            duration=durations if pictures[1:] else 1500,
            loop=0,
        )
