"""What replicates and error bars say about the errors of the values that are compared."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.calibration.data import Curve, Floats

# An SD of three colonies is itself rough. It is blended with the curve's typical SD, as if that came from
# so many degrees of freedom, or one chance agreement would pin the fit.
_BLEND = 4


class Replication(NamedTuple):
    """Arrays have a row per compared value."""

    shared: Floats  # Times its transpose, it is the share of one colony's covariance that two values have.
    weight: Floats  # The variance of a value's noise, over that of one number in the user's table.
    error: Floats  # The variance of the value that the data state, as a share of its square. NaN if none.

    @property
    def colonies(self) -> Floats:
        return np.asarray(1 / np.sum(self.shared**2, axis=1))

    @classmethod
    def of_equal_means(cls, rows: int, colonies: int) -> "Replication":
        return cls(np.full((rows, 1), colonies**-0.5), np.ones(rows), np.full(rows, np.nan))


def averaged(curve: Curve) -> pd.DataFrame:
    """The values to compare: a mean per time if the curve has series, and otherwise its points.

    `members` are the (series, n) behind a value. `n` is NaN where the table does not say.
    """
    missing = np.full(curve.time.size, np.nan)
    points = pd.DataFrame(
        {
            "time": curve.time,
            "measured": curve.value,
            "sd": missing if curve.sd is None else curve.sd,
            "n": missing if curve.n is None else curve.n,
            "series": "" if curve.series is None else curve.series,
        }
    )
    rows = []
    for _, part in points.groupby(points.index if curve.series is None else "time"):
        n = part.n.fillna(1)
        mean = np.average(part.measured, weights=n)
        within, between = (n - 1) @ part.sd.fillna(0) ** 2, n @ (part.measured - mean) ** 2
        sd = part.sd.iloc[0] if len(part) == 1 else np.sqrt((within + between) / (n.sum() - 1))
        rows.append((part.time.iloc[0], mean, sd, n.sum(), list(zip(part.series, part.n, strict=True))))
    return pd.DataFrame(rows, columns=["time", "measured", "sd", "n", "members"])


def _shared(members: Sequence[Sequence[tuple[str, float]]], colonies: int) -> Floats:
    """Values scatter together as far as they come from the same series."""
    names = {name: index for index, name in enumerate(dict.fromkeys(n for row in members for n, _ in row))}
    counts = np.zeros((len(members), len(names)))
    for row, parts in enumerate(members):
        for name, n in parts:
            counts[row, names[name]] += colonies if np.isnan(n) else n
    directions, strength, _ = np.linalg.svd(np.sqrt(counts) / counts.sum(axis=1)[:, None], False)
    return np.asarray((directions * strength)[:, strength > 1e-6 * strength[0]])


def replication_of(table: pd.DataFrame, colonies: int) -> Replication:
    """For rows from `averaged`, each with the `group` of its curve."""
    weight, error = 1 / table.members.map(len).to_numpy(float), np.full(len(table), np.nan)
    for rows in table.groupby("group").indices.values():
        part = table.iloc[rows]
        spread = ((part.sd / part.measured) ** 2).to_numpy()
        if not (spread > 0).any():
            continue
        typical, freedom = np.median(spread[spread > 0]), np.where(part.n > 1, part.n - 1, _BLEND)
        blended = (_BLEND * typical + freedom * np.nan_to_num(spread, nan=typical)) / (_BLEND + freedom)
        error[rows] = blended / part.n
        weight[rows] = error[rows] / np.median(error[rows]) * np.median(weight[rows])
    return Replication(_shared(table.members.tolist(), colonies), weight, error)
