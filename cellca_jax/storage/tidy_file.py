"""The table that `inspect` understood, as a CSV file."""

from pathlib import Path

import pandas as pd

from cellca_jax.storage.atomic import atomic


def write_table(path: Path, table: pd.DataFrame) -> None:
    """With all digits. A label that a spreadsheet would run as a formula gets an apostrophe."""
    if "series" in table:
        table = table.assign(
            series=table.series.astype(str).str.replace(r"^(?=[-=+@'\t\r])", "'", regex=True)
        )
    with atomic(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        table.to_csv(file, index=False, lineterminator="\n")
