"""The one reader of users' tables."""

from cellca_jax.tables.inspection import Inspection, inspect
from cellca_jax.tables.measurements import (
    read_curve,
    read_division_times,
    read_points,
    read_profiles,
    read_shares,
)
from cellca_jax.tables.sizes import read_sizes

__all__ = [
    "Inspection",
    "inspect",
    "read_curve",
    "read_division_times",
    "read_points",
    "read_profiles",
    "read_shares",
    "read_sizes",
]
