"""The files that a prediction leaves."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from cellca_jax.files.atomic import drafted
from cellca_jax.files.paths import user_path
from cellca_jax.storage.claiming import Destination, FirstFree, Mismatch, Request, claimed
from cellca_jax.storage.csv_export import write_csv
from cellca_jax.storage.figures import Painter
from cellca_jax.storage.fit_files import check_files, read_compared
from cellca_jax.storage.inventory import PREDICTION, Inventory
from cellca_jax.storage.tidy_file import as_text

TABLE, FIGURE = "prediction.csv", "prediction.png"


def load_prediction(folder: Path) -> pd.DataFrame:
    check_files(folder, [TABLE])
    table = read_compared(folder / TABLE)
    table.attrs["folder"] = str(folder)
    return table


def predict_into_folder(
    compute: Callable[[], pd.DataFrame], out: Destination, overwrite: bool, painter: Painter, fit: Path | None
) -> pd.DataFrame:
    """It may stand beside the `fit` that it is made from."""
    is_beside = (
        fit is not None and not isinstance(out, FirstFree) and user_path(out).resolve() == fit.resolve()
    )
    request = Request(out, overwrite, (TABLE, FIGURE), lambda _: Mismatch({"prediction": ""}))
    with claimed(request._replace(others=()) if is_beside else request) as claim:
        table, inventory = compute(), Inventory(claim.folder)
        with drafted(paths := [claim.folder / FIGURE, claim.folder / TABLE]) as (figure, rows):
            painter.prediction(table, figure)
            write_csv(rows, [as_text(table)])
            if not is_beside:
                inventory.make_way([FIGURE, TABLE])
                claim.checkpoints.discard()
        inventory.add(PREDICTION, paths)
    table.attrs["folder"] = str(claim.folder)
    return table
