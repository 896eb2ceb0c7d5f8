"""The figures in a folder. Storage names the files, and is handed what draws them."""

from pathlib import Path
from typing import Protocol

import pandas as pd
import xarray as xr

from cellca_jax.calibration.fit import Fit


class Painter(Protocol):
    """Each method saves a PNG at the path."""

    def prepare(self) -> None:
        """Get ready while a run is under way."""

    def expect(self, result: xr.Dataset) -> None:
        """The overview of this result will be asked for next."""

    def overview(self, result: xr.Dataset, path: Path) -> None: ...
    def fit(self, fit: Fit, path: Path) -> None: ...
    def pairs(self, fit: Fit, path: Path) -> None: ...
    def elasticities(self, found: xr.Dataset, path: Path) -> None: ...
    def prediction(self, table: pd.DataFrame, path: Path) -> None: ...
