"""How strongly each varied name of a sweep moves an observable."""

import numpy as np
import pandas as pd
import xarray as xr

from cellca_jax.analysis import results
from cellca_jax.errors import InputError


def sensitivity(result: xr.Dataset, name: str = "colony_area", time: float | None = None) -> pd.Series:
    """Partial rank correlation, from −1 to 1, of the replica mean with each varied name.

    It measures monotonic influence once the other names are accounted for.
    """
    names = results.varied_names(result)
    mean = results.mean_and_sd(results.at_time(results.observable(result, name), "time", time, "every"))[0]
    points = (
        mean.to_dataframe("outcome").reset_index()[[*names, "outcome"]].dropna() if names else pd.DataFrame()
    )
    if len(points) < len(names) + 3:
        raise InputError(
            f"Sensitivities need a sweep with at least {len(names) + 3} finished points. Add points."
        )
    ranks = (points.rank() - (len(points) + 1) / 2).to_numpy()
    correlations = {}
    for column, varied in enumerate(names):
        pair, others = ranks[:, [column, -1]], np.delete(ranks, [column, -1], axis=1)
        rest = pair - others @ np.linalg.lstsq(others, pair)[0] if others.size else pair
        spread = np.linalg.norm(rest, axis=0).prod()
        correlations[varied] = float(rest[:, 0] @ rest[:, 1] / spread) if spread > 1e-6 else 0.0
    return pd.Series(correlations, name=name)
