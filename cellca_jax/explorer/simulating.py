"""The runs behind the page. All of this works beside the page's thread."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import xarray as xr

import cellca_jax as ca
from cellca_jax.explorer.frames import can_colour
from cellca_jax.explorer.knobs import Span
from cellca_jax.explorer.lanes import Errand
from cellca_jax.explorer.setups import Arguments, Experiment

_SECONDS_BETWEEN_UPDATES = 0.25
_MOST_FRAMES, _MOST_BYTES = 41, 400e6
# One replica stands in for all, and others may get further by luck.
_REHEARSAL_OVERTIME = 1.2


class MappedTissue(NamedTuple):
    maps: xr.Dataset
    radial_density: xr.DataArray | None
    label: str


def _single(setup: Experiment) -> Arguments:
    arguments = setup.arguments()
    arguments["replicas"] = 1
    return arguments


def _tissue_of(result: xr.Dataset, label: str) -> MappedTissue:
    has_centre = result.attrs["scenario"] in ("colony", "disc")
    radial = ca.radial_density(result.isel(map_replica=[0]), 100).isel(replica=0) if has_centre else None
    return MappedTissue(ca.tissue_maps(result), radial, label)


def tissue(setup: Experiment, saved: xr.Dataset | None, colour: str, job: Errand) -> MappedTissue:
    """From the saved runs, if they have what this colour needs."""
    if saved is not None and "density_map" in saved and saved.density_map[0].count():
        found = _tissue_of(saved, "first saved replica")
        if can_colour(found.maps, colour):
            return found
    label = "first replica" if saved is None else "simulated anew, as it was not saved"
    return _tissue_of(_first_replica(setup, job, colour == "speed"), label)


def _first_replica(setup: Experiment, job: Errand, with_speed: bool) -> xr.Dataset:
    """It runs on its own, since listing the cells of all replicas would take long."""
    arguments = _single(setup)
    arguments["track"] = with_speed or arguments.get("track", False)
    per_frame = ca.simulate(**arguments, maps="last", cells="last", dry_run=True).result
    days, every = arguments["days"], arguments["every"]
    times = np.append(np.arange(math.ceil(days / every - 1e-6)) * every, days).round(10)
    count = int(np.clip(_MOST_BYTES // per_frame, 2, _MOST_FRAMES))
    frames = [*times[: -1 : math.ceil(max(1, times.size - 1) / (count - 1))], days]
    return ca.simulate(**arguments, maps=frames, cells=frames, progress=False, stop=job.stop)


def ensemble(setup: Experiment, job: Errand, show: Callable[[xr.Dataset], None]) -> None:
    """It shows the replicas as they finish."""
    shown_at = -math.inf

    def watch(progress: ca.Progress) -> None:
        nonlocal shown_at
        is_due = time.monotonic() - shown_at > _SECONDS_BETWEEN_UPDATES
        if progress.result and is_due and progress.done < progress.runs:
            job.show(show, progress.result())
            shown_at = time.monotonic()

    job.show(show, ca.simulate(**setup.arguments(), maps="none", progress=False, watch=watch, stop=job.stop))


def rehearse(setup: Experiment, spans: Mapping[str, Span], job: Errand, with_speed: bool) -> None:
    """Run one replica at both ends of each slider, so that the buffers which it can lead to are compiled."""
    for name, span in spans.items():
        for value in (span.high, span.low):
            with suppress(ca.InputError, ca.LimitError):
                arguments = _single(setup.with_value(name, value))
                arguments["days"] *= _REHEARSAL_OVERTIME
                for track in {arguments.get("track", False), with_speed or arguments.get("track", False)}:
                    arguments["track"] = track
                    ca.simulate(**arguments, maps="none", cells="none", progress=False, stop=job.stop)
