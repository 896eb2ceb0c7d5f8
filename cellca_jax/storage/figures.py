"""The figures in a folder. Storage names the files, and is handed what draws them."""

from collections.abc import Callable, Mapping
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

    def of_fit(self, fit: Fit) -> Mapping[str, Callable[[Path], None]]:
        """By name, what saves each of its figures."""

    def overview(self, result: xr.Dataset, path: Path) -> None: ...
    def elasticities(self, found: xr.Dataset, path: Path) -> None: ...
    def prediction(self, table: pd.DataFrame, path: Path) -> None: ...
