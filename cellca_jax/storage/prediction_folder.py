"""The files that a prediction leaves."""

from collections.abc import Callable

import pandas as pd

from cellca_jax.storage.atomic import drafted
from cellca_jax.storage.claiming import Comparison, Destination, Request, claimed
from cellca_jax.storage.csv_export import write_csv
from cellca_jax.storage.tidy_file import as_text

TABLE, FIGURE = "prediction.csv", "prediction.png"


def predict_into_folder(
    compute: Callable[[], pd.DataFrame], out: Destination, overwrite: bool
) -> pd.DataFrame:
    from cellca_jax.plots import prediction_overview
    from cellca_jax.plots.style import save

    with claimed(Request(out, overwrite, (TABLE, FIGURE), lambda _: Comparison({"prediction": ""}))) as claim:
        table = compute()
        with drafted([claim.folder / FIGURE, claim.folder / TABLE]) as (figure, rows):
            save(prediction_overview(table), figure, kind="png")
            write_csv(rows, [as_text(table)])
    table.attrs["folder"] = str(claim.folder)
    return table
