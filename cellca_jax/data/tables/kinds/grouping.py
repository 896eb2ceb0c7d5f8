"""Which labels each tissue has, and which of them name its condition."""

from collections.abc import Collection
from itertools import takewhile

import pandas as pd

from cellca_jax.data.measurements import Grouping
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.headers import header_of
from cellca_jax.data.tables.spelling.labels import are_conditions, parts_of_label


def names_conditions(column: str, labels: list[str]) -> bool:
    """Whether a column's labels are likely to differ in how their tissues were treated."""
    return are_conditions(labels) or not header_of(column).has(
        vocabulary.SAMPLE | vocabulary.REPLICATE | {"file"}
    )


def grouping_of(tissues: "pd.Series[str]", labels: pd.DataFrame, replicates: Collection[str]) -> Grouping:
    """`labels` has a row for each entry of `tissues`. `replicates` are the columns that only number those."""
    table = labels.set_axis(tissues.to_numpy()).groupby(level=0, sort=False).first().fillna("")
    for name in sorted({"series", "file"} & set(table)):
        parts = pd.DataFrame(map(parts_of_label, table[name]), table.index)
        if "condition" not in table and 1 < parts.condition.nunique() < table[name].nunique():
            # A plate's map begins every name with the cells and their seeding.
            fields = parts.condition.str.split(",")
            shared = len([*takewhile(lambda some: len(set(some)) == 1, zip(*fields, strict=False))])
            table["condition"] = (
                fields.str[min(shared, fields.str.len().min() - 1) :].str.join(",").str.strip()
            )
        if "well" not in map(str.lower, table) and parts.well.all() and parts.condition.all():
            table["well"] = parts.well
    others = [name for name in table if name not in replicates and table[name].nunique() > 1]
    others = [name for name in others if name in labels or name != "well"]
    told = [
        name
        for name in others
        if not header_of(name).has(vocabulary.SAMPLE | {"series", "file"})
        or ("condition" not in table and are_conditions(table[name].unique().tolist()))
    ]
    return Grouping({name: table[name].to_dict() for name in table}, tuple(told or others))
