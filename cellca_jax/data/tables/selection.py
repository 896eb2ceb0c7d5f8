"""Which tissues are held out of a fit, and which group each belongs to."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cellca_jax.data.measurements import Curve, Grouping
from cellca_jax.data.reading_options import picks_of
from cellca_jax.data.tables.columns.table import matching
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.headers import header_of
from cellca_jax.data.units import conversion_factor
from cellca_jax.errors import InputError, unknown_name


def _labels(column: str, grouping: Grouping, tissues: Sequence[str]) -> Mapping[str, str]:
    """By tissue. `tissue` is always a column, and so are `well` and the like where series are columns."""
    known = {"tissue": {name: name for name in tissues}, **grouping.labels}
    for name, labels in known.items():
        if column == name or (column not in known and header_of(column).words == header_of(name).words):
            return labels
    if column.lower() in vocabulary.GROUP and (names := {"series", "file"} & known.keys()):
        is_of_names = column.lower() in vocabulary.CONDITION and "condition" in known
        return known["condition" if is_of_names else max(names)]
    raise unknown_name("column that tells tissues apart", column, known)


def held_out(hold_out: object, grouping: Grouping, tissues: Sequence[str]) -> list[str]:
    """The tissues that have any of the labels in "COLUMN=VALUES", a list of those, or a dict."""
    found: set[str] = set()
    for pick in picks_of(hold_out or (), "--hold-out"):
        labels = _labels(pick.column, grouping, tissues)
        wanted = matching(pick, dict.fromkeys(labels.values()), "the table")
        found |= {tissue for tissue, label in labels.items() if label in wanted}
    if found and found.issuperset(tissues):
        raise InputError("--hold-out leaves nothing to fit. Hold out fewer tissues.")
    return [tissue for tissue in tissues if tissue in found]


def groups_of(columns: Sequence[str], grouping: Grouping, tissues: Sequence[str]) -> dict[str, str]:
    """Each tissue's labels in these columns, joined. Controls come first: effects are told against them."""
    labels = [_labels(column, grouping, tissues) for column in columns or ["tissue"]]
    groups = {tissue: "/".join(some[tissue] for some in labels) for tissue in tissues}

    def rank(tissue: str) -> tuple[bool, float]:
        dose = re.search(r"(?:^|(?<![\w.])(?=[\d.]+ ?[pnµμum]M))(\d+\.?\d*) ?([pnµμum]M)?", groups[tissue])
        is_control = header_of(groups[tissue]).has(vocabulary.REFERENCE)
        amount = float(dose[1]) * (conversion_factor(dose[2] or "", "µM") or 1) if dose else np.inf
        return not is_control, amount

    return {tissue: groups[tissue] for tissue in sorted(tissues, key=rank)}


def labels_of_groups(
    columns: Sequence[str], grouping: Grouping, groups: Mapping[str, str]
) -> dict[str, list[str]]:
    labels = [_labels(column, grouping, list(groups)) for column in columns]
    return {group: [some[tissue] for some in labels] for tissue, group in groups.items()}


def mixed_columns(grouping: Grouping, groups: Mapping[str, str]) -> dict[str, str]:
    """The conditions in which the tissues of a group differ, each with such a group."""
    found = {}
    for column in grouping.conditions:
        first: dict[str, str] = {}
        for tissue, group in groups.items():
            if first.setdefault(group, grouping.labels[column][tissue]) != grouping.labels[column][tissue]:
                found[column] = group
    return found


def colonies_of(curve: Curve, names: Collection[str]) -> Curve:
    """A curve that names no colonies is taken whole."""
    if curve.series is None:
        return curve
    keep = np.isin(curve.series, list(names))
    sd, n = (None if column is None else column[keep] for column in (curve.sd, curve.n))
    return replace(
        curve, time=curve.time[keep], value=curve.value[keep], sd=sd, n=n, series=curve.series[keep]
    )


def merged(groupings: Sequence[Grouping], tissues: Collection[str]) -> Grouping:
    """Of several tables about the same tissues."""
    labels: dict[str, dict[str, str]] = {}
    for grouping in groupings:
        for column, some in grouping.labels.items():
            labels.setdefault(column, dict.fromkeys(sorted(tissues), "")).update(some)
    return Grouping(labels, tuple(dict.fromkeys(name for one in groupings for name in one.conditions)))
