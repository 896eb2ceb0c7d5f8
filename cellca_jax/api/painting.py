"""Drawing the figures that go into a folder. Matplotlib is slow to load, so it is imported late."""

import threading
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

import pandas as pd
import xarray as xr

from cellca_jax.api import draughtsman
from cellca_jax.calibration.fit import Fit


class FolderFigures:
    def prepare(self) -> None:
        if not draughtsman.is_hired():
            threading.Thread(target=import_module, args=["cellca_jax.plots"]).start()

    def expect(self, result: xr.Dataset) -> None:
        draughtsman.order(result)

    def overview(self, result: xr.Dataset, path: Path) -> None:
        if image := draughtsman.drawing():
            path.write_bytes(image)
            return
        from cellca_jax.plots import overview, style

        style.save(overview(result), path, kind="png")

    def of_fit(self, fit: Fit) -> dict[str, Callable[[Path], None]]:
        from cellca_jax.plots import figures_of_fit, style

        def save(name: str, path: Path) -> None:
            style.save(figures[name](), path, kind="png")

        figures = figures_of_fit(fit)
        return {name: partial(save, name) for name in figures}

    def elasticities(self, found: xr.Dataset, path: Path) -> None:
        from cellca_jax.plots import elasticity_overview, style

        style.save(elasticity_overview(found), path, kind="png")

    def prediction(self, table: pd.DataFrame, path: Path) -> None:
        from cellca_jax.plots import prediction_overview, style

        style.save(prediction_overview(table), path, kind="png")


PAINTER = FolderFigures()
