"""Cell types: their counts over time, and their colours in a map."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch
from numpy.typing import NDArray

from cellca_jax.analysis import results
from cellca_jax.errors import InputError
from cellca_jax.model.observables import type_counts
from cellca_jax.plots import style
from cellca_jax.plots.curves import draw_mean, mark_events


def named_types(result: xr.Dataset) -> list[str]:
    if not (names := results.type_names(result)):
        raise InputError("This result has no cell types. Run a config with [types], or a Model with types.")
    return names


def mixed_colours(amounts: NDArray[np.number]) -> NDArray[np.float64]:
    """From [types, rows, columns] to RGBA. A square mixes its cells' colours, and is clear with none."""
    amounts = np.nan_to_num(amounts)
    total = amounts.sum(axis=0)
    shares = amounts / np.where(total > 0, total, 1)
    return np.tensordot(shares, to_rgba_array(style.COLOURS[: len(amounts)]), (0, 0)).clip(0, 1)


def type_legend(ax: Axes, names: Sequence[str]) -> None:
    """Below the picture."""
    patches = [
        Patch(color=colour, label=style.plain(name))
        for name, colour in zip(names, style.COLOURS, strict=False)
    ]
    style.legend(
        ax,
        handles=patches,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=4,
        columnspacing=1,
        handlelength=1,
    )


def plot_type_counts(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The mean count of each type, in a band of one SD between replicas."""
    results.require_one_point(result)
    names, ax = named_types(result), style.axes(ax)
    for name, observable in zip(names, type_counts(names), strict=True):
        draw_mean(ax, *results.mean_and_sd(results.observable(result, observable)), name, "SD")
    ax.set(xlabel="Time (d)", ylabel="Cell count (cells)", ylim=(0, 1.1 * ax.get_ylim()[1]))
    mark_events(ax, result)
    style.legend(ax)
    return ax
