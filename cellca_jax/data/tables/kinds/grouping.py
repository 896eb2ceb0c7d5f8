"""Which labels each tissue has, and which of them name its condition."""

import re
from collections.abc import Collection

import pandas as pd

from cellca_jax.data.measurements import Grouping
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.headers import header_of
from cellca_jax.data.tables.spelling.labels import are_conditions

_RUNNING_NUMBER = re.compile(r"(?i)[\s_#-]+(?:rep(?:licate)?|well)?\s*(?:[a-p]?\d{1,2})$")


def grouping_of(tissues: "pd.Series[str]", labels: pd.DataFrame, replicates: Collection[str]) -> Grouping:
    """`labels` has a row for each entry of `tissues`. `replicates` are the columns that only number those."""
    table = labels.set_axis(tissues.to_numpy()).groupby(level=0, sort=False).first().fillna("")
    for name in {"series", "file"} & set(table):
        # Columns and files are named as in "control 1", "control 2" and "drug 1".
        stems = table[name].map(lambda label: _RUNNING_NUMBER.sub("", label))
        if "condition" not in table and 1 < stems.nunique() < table[name].nunique():
            table["condition"] = stems
    others = [name for name in table if name not in replicates and table[name].nunique() > 1]
    told = [
        name
        for name in others
        if not header_of(name).has(vocabulary.SAMPLE | {"series", "file"})
        or ("condition" not in table and are_conditions(table[name].unique().tolist()))
    ]
    return Grouping({name: table[name].to_dict() for name in table}, tuple(told or others))
