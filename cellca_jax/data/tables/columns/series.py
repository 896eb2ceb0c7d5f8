"""The columns that hold one quantity side by side: a column per replicate, well or condition."""

import re

import numpy as np
import pandas as pd

from cellca_jax.data.reading_options import flag
from cellca_jax.data.tables.columns import choosing
from cellca_jax.data.tables.columns.table import Table, listed, matching
from cellca_jax.data.tables.spelling import labels, vocabulary
from cellca_jax.data.tables.spelling.headers import PIXELS, Header, header_of, scaled_unit, unit_named
from cellca_jax.data.tables.spelling.roles import BY_UNIT, ROLES, TELLING_ROLES
from cellca_jax.errors import InputError

_PLAIN_WORDS = vocabulary.AVERAGE | {"cell", "cells", "of", "the", "#"}
_GENERIC = ("value", "values", "y", *vocabulary.AVERAGE)
# Replicates differ by less than this factor in the median, and conditions start within the second.
_ALIKE, _SAME_START = 3.0, 1.3


def _stem(header: Header) -> tuple[str, ...]:
    words = (word for word in header.words if word not in vocabulary.CONTROL | vocabulary.CONDITION)
    return labels.stem(words)


def _own_words(header: Header, role: str) -> list[str]:
    common = ROLES[role].words | ROLES[role].names | _PLAIN_WORDS
    return [word for word in header.words if word not in common]


def _log_ratios(table: Table, first: int, second: int) -> np.ndarray:
    with np.errstate(all="ignore"):
        ratios = np.abs(np.log(table.numbers(first) / table.numbers(second)))
    return np.asarray(ratios[np.isfinite(ratios)])


def _are_alike(table: Table, first: int, second: int) -> bool:
    ratios = _log_ratios(table, first, second)
    return not ratios.size or bool(np.median(ratios) < np.log(_ALIKE))


def _are_siblings(first: Header, second: Header, role: str, one_per_time: bool) -> bool:
    """ "Area 1" and "Area 2" are. "Area (px)" and "Area (µm²)" are one measurement twice."""
    if _stem(first) != _stem(second) or (first.words == second.words and first.unit != second.unit):
        return False
    is_plain = not labels.stem(_own_words(first._replace(words=_stem(first)), role))
    return (first.unit == PIXELS) == (second.unit == PIXELS) and (
        one_per_time or is_plain or first.name == second.name
    )


def _by_name(table: Table, found: list[int], role: str, one_per_time: bool) -> list[int]:
    headers = table.headers
    single = [
        index for index in found if not headers[index].has(vocabulary.AVERAGE) and not headers[index].spread
    ]
    is_numbered = sum(any(map(labels.is_index, headers[index].words)) for index in single) > 1
    # Beside its replicates a mean adds nothing, and beside "Area", "Area ± SD" is the SD.
    found = single if is_numbered else [index for index in found if not headers[index].spread] or found
    best = choosing.best_of(table, found, role)
    siblings = [
        index for index in found if _are_siblings(headers[best[0]], headers[index], role, one_per_time)
    ]
    if any(index not in siblings and not choosing.are_equal(table, best[0], index) for index in best):
        raise choosing.too_many(table, best, role)
    return sorted({best[0], *(index for index in siblings if not choosing.are_equal(table, best[0], index))})


def _only_numbers_a_replicate(header: Header, leader: Header) -> bool:
    """No name, or "Rep 2". Beside "Area", X1 is something else."""
    has_number = any(word.isdecimal() for word in header.words)
    has_letter = any(len(word) == 1 and word.isalpha() for word in header.words)
    is_counted = header.has(vocabulary.GROUP) and any(map(labels.is_index, header.words))
    is_named_so = not header.words or is_counted or (has_number and (not has_letter or not _stem(leader)))
    return (
        is_named_so
        and not labels.stem(header.words)
        and header.unit in ("", leader.unit)
        and header.time is None
    )


def _followers(table: Table, leader: int, role: str, is_chosen: bool) -> list[int]:
    """Prism names only the first of its replicates."""
    found = []
    for index in range(leader + 1, len(table.headers) if table.has_names else 0):
        if not _only_numbers_a_replicate(table.headers[index], table.headers[leader]):
            break
        if index not in table.holding_numbers() or choosing.only_counts_up(table, index):
            continue
        filled, wanted = ((table.texts(one) != "").sum() for one in (index, leader))
        if not table.headers[index].words and filled < min(wanted / 4, 10):  # A calculation in the margin.
            continue
        if _are_alike(table, leader, index):
            found.append(index)
        elif not is_chosen:
            raise InputError(
                f"In {table.name}, {table.column_name(index)!r} follows {table.column_name(leader)!r} as a "
                "replicate would, but its numbers are unlike those. Head it SD, SEM or n if it is one, or "
                f"name the columns to read with {flag(choosing.column_option(role))}."
            )
    return found


def _may_hold(table: Table, index: int, role: str) -> bool:
    """Whether a column of numbers says nothing about itself that speaks against the role."""
    header = table.headers[index]
    if index in table.used or index in table.ruled_out:
        return False
    if table.metric and set(header.words) - vocabulary.STATISTIC - vocabulary.IDENTIFIER - {"n"}:
        # It says what the columns hold, whatever a plate's map calls them.
        return not (header.has(vocabulary.ERROR | vocabulary.UNUSABLE_ERROR) or ROLES["time"].fit(header))
    is_numbered = any(map(labels.is_index, header.words)) or labels.names_a_condition(header.name)
    is_mean = len(header.words) > 1 and any(other.has(vocabulary.ERROR) for other in table.headers)
    others = vocabulary.MEASURES | vocabulary.STATISTIC | vocabulary.TIME | {"n", "unit"}
    is_other = header.has(others - vocabulary.AVERAGE if is_mean else others)  # "Control mean", with its SD.
    is_key = (
        header.has(vocabulary.GROUP | vocabulary.IDENTIFIER) and not is_numbered
    ) or choosing.only_counts_up(table, index)
    has_role = any(
        other.fit(header) > BY_UNIT for other in TELLING_ROLES.values() if other.unit != ROLES[role].unit
    )
    fits = ROLES[role].allows_unit(header.unit) and not header.left_over
    is_other = is_other and not labels.is_well(header.name)
    return not (is_other or is_key or has_role) and fits


def _without_a_name(table: Table, role: str, one_per_time: bool) -> list[int]:
    """Columns that are named after wells or colonies, or just "Value"."""
    numeric = [index for index in table.holding_numbers() if index not in table.used]
    found = [index for index in numeric if _may_hold(table, index, role)] if one_per_time else []
    generic = [
        index
        for index in numeric
        if table.headers[index].key in _GENERIC and not table.headers[index].left_over
    ]
    is_told = bool(table.title_for(role) or table.metric) or all(
        set(_stem(table.headers[index])) <= vocabulary.AVERAGE for index in found
    )
    if len(found) > 1 or (found and is_told and found != generic):
        return found
    others = [
        index
        for index in numeric
        if index not in generic and table.headers[index].has(vocabulary.MEASURES - {"count"})
    ]
    return generic if len(generic) == 1 and not others else []


def _check_lookalikes(table: Table, taken: list[int], role: str, one_per_time: bool) -> None:
    for index in table.holding_numbers():
        if index in taken or not (one_per_time or labels.names_a_condition(table.headers[index].name)):
            continue
        header = table.headers[index]
        if (
            not _may_hold(table, index, role)
            or header.has(vocabulary.SUBCELLULAR | vocabulary.AVERAGE)
            or header.unit == PIXELS
        ):
            continue
        ratios = _log_ratios(table, taken[0], index)
        starts_alike = one_per_time and ratios.size > 1 and ratios[0] < np.log(_SAME_START)
        if ratios.size and (starts_alike or np.median(ratios) < np.log(_SAME_START)):
            names = ",".join(map(table.column_name, (taken[0], index)))
            raise InputError(
                f"In {table.name}, {table.column_name(index)!r} looks like the data in "
                f"{table.column_name(taken[0])!r}. Name the one to read with "
                f"{flag(choosing.column_option(role))}, or both, as in {names!r}."
            )


def value_columns(table: Table, role: str, one_per_time: bool) -> list[int]:
    """All columns of the quantity. Empty if there is none."""
    given = table.options.text(choosing.column_option(role))
    if given is not None:
        parts = [given] if table.all_named(given) else given.split(",")
        found = [index for part in parts for index in table.all_named(part) or [table.named(part)]]
    elif named := choosing.fitting(table, role):
        found = _by_name(table, named, role, one_per_time)
    else:
        return _without_a_name(table, role, one_per_time)
    if given is None or len(found) == 1:
        found = sorted(
            {*found, *(index for one in found for index in _followers(table, one, role, given is not None))}
        )
    if given is None:
        _check_lookalikes(table, found, role, one_per_time)
        choosing.note_passed_over(table, found, role)
    return found


def label_of(header: Header, role: str) -> str:
    """The name without the quantity and its unit."""
    common = "|".join(sorted(ROLES[role].words | ROLES[role].names | _PLAIN_WORDS, key=len, reverse=True))
    name = re.sub(
        r"[(\[][^()\[\]]*[)\]]", lambda part: "" if scaled_unit(part[0][1:-1]) else part[0], header.name
    )
    name = re.sub(rf"(?i)(?<![a-z])(?:{common})(?![a-z])|^unnamed: \d+$", " ", name)
    if "dose" in header.words:
        return " ".join(name.split())
    name = " ".join(part for part in re.split(r"[\s_]+", name) if not unit_named(part) or len(part) == 1)
    name = name.strip(" .-:")
    keeps_brackets = name.count("(") == name.count(")") and not re.fullmatch(r"\([^()]*\)|.*\( ?\)", name)
    return name if keeps_brackets else name.strip(" .-:()")


def labels_of(headers: list[Header], role: str) -> list[str]:
    """What tells the columns apart. Those that nothing does are numbered."""
    names = [label_of(header, role) for header in headers]
    if all(names) and len(set(names)) == len(names):
        return names
    if len({labels.stem(header_of(name).words) for name in names if name}) <= 1:
        return [str(number + 1) for number in range(len(headers))]
    # Prism names only the first column of each condition.
    spanned = pd.Series([name or None for name in names]).ffill().fillna("column")
    return (spanned + " " + (spanned.groupby(spanned).cumcount() + 1).astype(str)).tolist()


def picked(table: Table, names: list[str]) -> list[bool]:
    """--where series=NAME picks among series that are columns, and so do well=, colony= and the like."""
    wanted = [True] * len(names)
    for pick in table.picks:
        if not table.all_named(pick.column) and pick.column.lower() in vocabulary.GROUP:
            hits = matching(pick, names, table.name)
            wanted = [keep and name in hits for keep, name in zip(wanted, names, strict=True)]
            table.note_pick(pick)
            table.notes.append(f"picked: {listed(dict.fromkeys(hits), 12)}")
    return wanted
