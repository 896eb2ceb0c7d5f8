"""The files that a prediction leaves."""

from collections.abc import Callable

import pandas as pd

from cellca_jax.files.atomic import drafted
from cellca_jax.storage.claiming import Destination, Mismatch, Request, claimed
from cellca_jax.storage.csv_export import write_csv
from cellca_jax.storage.figures import Painter
from cellca_jax.storage.tidy_file import as_text

TABLE, FIGURE = "prediction.csv", "prediction.png"


def predict_into_folder(
    compute: Callable[[], pd.DataFrame], out: Destination, overwrite: bool, painter: Painter
) -> pd.DataFrame:
    with claimed(Request(out, overwrite, (TABLE, FIGURE), lambda _: Mismatch({"prediction": ""}))) as claim:
        table = compute()
        with drafted([claim.folder / FIGURE, claim.folder / TABLE]) as (figure, rows):
            painter.prediction(table, figure)
            write_csv(rows, [as_text(table)])
    table.attrs["folder"] = str(claim.folder)
    return table
