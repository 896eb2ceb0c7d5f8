"""What replicates and error bars say about the errors of the values that are compared."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.algebra import svd
from cellca_jax.calibration.automaton.targets import MEMBERS, Target
from cellca_jax.data.measurements import Curve

# An SD of three colonies is itself rough. It is blended with the curve's typical SD, as if that came from
# so many degrees of freedom, or one chance agreement would pin the fit.
_BLEND = 4


class Replication(NamedTuple):
    """Arrays have a row per compared value."""

    # By block. Times its transpose, it is the share of one colony's covariance that two values have.
    shared: list[Floats]
    colonies: Floats  # How many a value is the mean of.
    weight: Floats  # The variance of a value's noise, over that of one number in the user's table.
    error: Floats  # The variance of the scaled value that the data state. NaN if none.
    freedom: Floats  # That of the error, if it comes from an SD between colonies.

    @property
    def tells_tissues_apart(self) -> bool:
        return len(self.shared) > 1 or bool(self.freedom.any())


def averaged(curve: Curve) -> pd.DataFrame:
    """The values to compare: a mean per time if the curve has series, and otherwise its points.

    `members` are the (series, n) behind a value. `n` is NaN where the table does not say.
    """
    size = curve.time.size
    sd, stated = (np.full(size, np.nan) if column is None else column for column in (curve.sd, curve.n))
    keys = np.arange(size) if curve.series is None else curve.time
    _, first, row, points = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    n = np.nan_to_num(stated, nan=1)
    total = np.bincount(row, n)
    mean = np.bincount(row, n * curve.value) / total
    squares = np.bincount(row, (n - 1) * np.nan_to_num(sd) ** 2 + n * (curve.value - mean[row]) ** 2)
    spread = np.where(points == 1, sd[first], np.sqrt(squares / np.maximum(total - 1, 1)))
    members: list[list[tuple[str, float]]] = [[] for _ in first]
    names = [""] * size if curve.series is None else curve.series.tolist()
    for index, name, count in zip(row.tolist(), names, stated.tolist(), strict=True):
        members[index].append((name, count))
    return pd.DataFrame(
        {"time": curve.time[first], "measured": mean, "sd": spread, "n": total, MEMBERS: members}
    )


def error_columns(rows: pd.DataFrame) -> list[str]:
    """Those of `averaged` that say anything."""
    return ["sd", "n"] * bool(rows.sd.notna().any() or (rows.n > 1).any())


def _shared(members: Sequence[Sequence[tuple[str, float]]], colonies: int) -> Floats:
    """Values scatter together as far as they come from the same series."""
    names = {name: index for index, name in enumerate(dict.fromkeys(n for row in members for n, _ in row))}
    counts = np.zeros((len(members), len(names)))
    for row, parts in enumerate(members):
        for name, n in parts:
            counts[row, names[name]] += colonies if np.isnan(n) else n
    directions, strength, _ = svd(np.sqrt(counts) / counts.sum(axis=1)[:, None])
    return np.asarray((directions * strength)[:, strength > 1e-6 * strength[0]])


def replication_of(target: Target, colonies: int) -> Replication:
    """A value is the mean of so many `colonies`, unless its table says otherwise."""
    table = target.rows.reindex(columns=["group", "measured", "sd", "n"])
    members = target.rows[MEMBERS].tolist() if MEMBERS in target.rows else [[("", n)] for n in table.n]
    table["n"] = table.n.fillna(1)
    weight, error = 1 / np.array([*map(len, members)]), np.full(len(table), np.nan)
    for name, rows in table.groupby("group").indices.items():
        part = table.iloc[rows]
        spread = (part.sd.to_numpy() / target.noise.scales[str(name)].width_at(part.measured.to_numpy())) ** 2
        if not (spread > 0).any():
            continue
        usual, freedom = np.median(spread[spread > 0]), np.where(part.n > 1, part.n - 1, _BLEND)
        blended = (_BLEND * usual + freedom * np.nan_to_num(spread, nan=usual)) / (_BLEND + freedom)
        error[rows] = blended / part.n
        weight[rows] = error[rows] / np.median(error[rows]) * np.median(weight[rows])
    shared = [_shared([members[row] for row in block.rows], colonies) for block in target.blocks]
    counts = np.zeros(len(table))
    for block, one in zip(target.blocks, shared, strict=True):
        counts[block.rows] = 1 / np.sum(one**2, axis=1)
    return Replication(shared, counts, weight, error, np.where(np.isfinite(error), table.n - 1, 0))
