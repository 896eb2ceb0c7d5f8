"""The table that `inspect` understood, as a CSV file."""

from pathlib import Path

import pandas as pd

from cellca_jax.files.atomic import atomic


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """A label or a header that a spreadsheet would run as a formula gets an apostrophe."""

    def guarded(texts: "pd.Series[str]") -> "pd.Series[str]":
        return texts.astype(str).str.replace(r"^(?=[-=+@'\t\r])", "'", regex=True).where(texts.notna())

    labels = {name: guarded(table[name]) for name in table if not pd.api.types.is_numeric_dtype(table[name])}
    return table.assign(**labels).set_axis(guarded(pd.Series(table.columns)).tolist(), axis=1)


def write_table(path: Path, table: pd.DataFrame) -> None:
    """With all digits."""
    with atomic(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        as_text(table).to_csv(file, index=False, lineterminator="\n")
