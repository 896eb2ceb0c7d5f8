"""The files that `elasticities` leaves."""

import json
from collections.abc import Callable

import xarray as xr

from cellca_jax.calibration.gradients.elasticity import table_of
from cellca_jax.ensemble.planning.plan import FORMAT_VERSION
from cellca_jax.files.atomic import drafted, write_text
from cellca_jax.model.point import Point
from cellca_jax.storage.claiming import Destination, Mismatch, Request, claimed
from cellca_jax.storage.csv_export import write_csv
from cellca_jax.storage.figures import Painter
from cellca_jax.storage.inventory import ELASTICITIES, Inventory
from cellca_jax.storage.tidy_file import as_text
from cellca_jax.version import __version__

# The table comes last, so a folder that has it has all.
FILES = FIGURE, SUMMARY, TABLE = "elasticities.png", "elasticities.json", "elasticities.csv"


def _summary(found: xr.Dataset, point: Point) -> dict[str, object]:
    unseen = found.unseen.to_pandas()
    return {
        **found.attrs,
        "interval_factor": found.interval_factor.to_series().dropna().to_dict(),
        "unseen": [row[row != 0].to_dict() for _, row in unseen.iterrows()],
        "scenario": point.scenario.settings(),
        "parameters": point.parameters.model_dump(),
        **point.model.settings(),
        "format_version": FORMAT_VERSION,
        "cellca_jax_version": __version__,
    }


def elasticities_into_folder(
    compute: Callable[[], xr.Dataset], point: Point, out: Destination, overwrite: bool, painter: Painter
) -> xr.Dataset:
    with claimed(Request(out, overwrite, FILES, lambda _: Mismatch({"elasticities": ""}))) as claim:
        found, inventory = compute(), Inventory(claim.folder)
        with drafted(paths := [claim.folder / name for name in FILES]) as (figure, summary, rows):
            painter.elasticities(found, figure)
            write_text(summary, json.dumps(_summary(found, point), indent=2, ensure_ascii=False) + "\n")
            write_csv(rows, [as_text(table_of(found))])
            inventory.make_way(FILES)
            claim.checkpoints.discard()
        inventory.add(ELASTICITIES, paths)
    return found.assign_attrs(folder=str(claim.folder))
