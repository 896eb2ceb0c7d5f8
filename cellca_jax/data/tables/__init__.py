"""The one reader of users' tables. It uses a thing whole, or says that it did not, or stops."""

from cellca_jax.data.tables.files.plate_maps import read_layout
from cellca_jax.data.tables.inspection import Inspection, inspect_tables
from cellca_jax.data.tables.kinds.curves import read_curve, read_curves
from cellca_jax.data.tables.kinds.divisions import read_division_times, read_shares, read_times_beside
from cellca_jax.data.tables.kinds.points import read_points
from cellca_jax.data.tables.kinds.positions import read_cells
from cellca_jax.data.tables.kinds.profiles import read_profiles
from cellca_jax.data.tables.kinds.scratches import read_scratches
from cellca_jax.data.tables.kinds.sizes import read_sizes
from cellca_jax.data.tables.kinds.tracks import read_tracks

__all__ = [
    "Inspection",
    "inspect_tables",
    "read_cells",
    "read_curve",
    "read_curves",
    "read_division_times",
    "read_layout",
    "read_points",
    "read_profiles",
    "read_scratches",
    "read_shares",
    "read_sizes",
    "read_times_beside",
    "read_tracks",
]
