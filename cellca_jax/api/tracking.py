"""`fit_tracks`."""

from cellca_jax.api.fit_setup import Base, Changes, Config, Names, free_names, run_fit, starting_point
from cellca_jax.calibration.fit import Fit
from cellca_jax.calibration.tracks.fitting import OF_CYCLES, OF_MOTION, tracks_fit
from cellca_jax.data.tables.kinds.reading import Sources
from cellca_jax.data.tables.kinds.tracks import read_tracks
from cellca_jax.storage.claiming import Destination


def fit_tracks(
    tracks: Sources,
    *,
    free: Names = None,
    fixed: Changes = None,
    parameters: Base = None,
    config: Config = None,
    out: Destination | None = None,
    overwrite: bool = False,
    **reading: object,
) -> Fit:
    """Fit motion to the displacements of tracked cells, and the cell cycle to their lineages.

    Args:
        tracks: A file or a DataFrame with a row for each cell and frame, or a list with one for each movie.
        free: Of v_max, persistence, gamma_max and stages. By default the first two, and all with lineages.
        fixed, parameters, config, out, overwrite: As for `fit_division`.

    It also takes the options of the reader, such as `pixel_size`, `frame_interval` and `track_column`.
    """
    base = starting_point(parameters, fixed, None, config=config)
    names = None if free is None else free_names(free, OF_MOTION + OF_CYCLES, fixed)
    return run_fit(
        lambda: tracks_fit(read_tracks(tracks, **reading), base, names, [*(fixed or {})]), out, overwrite
    )
