"""Whether labels such as "Rep 1" and "Rep 2", or "control" and "drug", name replicates or conditions."""

import re
from collections.abc import Iterable, Sequence

from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.units import plainly

_COUNTED = (
    vocabulary.REPLICATE | vocabulary.PLACE | {"well", "sample", "column", "roi", "position", "pos", "no"}
)
_WELL = re.compile(r"[a-p](?:0?[1-9]|1\d|2[0-4])")
_RUNNING_NUMBER = re.compile(r"(?i)[\s_#-]+[(\[]?(?:rep(?:licate)?|well)?\s*(?:[a-p]?\d{1,2})[)\]]?$")


def _tokens(label: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+(?:\.\d+)?|%", plainly(label))


def is_well(label: str) -> bool:
    return bool(_WELL.fullmatch(plainly(label)))


def parts_of_label(label: str) -> dict[str, str]:
    """The `well` and the `condition` in a series' name, as in "drug 1 µM (B3)" or "control 2"."""
    if match := re.fullmatch(
        r"(.*?)[\s_:#-]*[(\[]?(?<![A-Za-z\d])((?:[A-P]\d\d?, ?)*[A-P]\d\d?)[)\]]?", label
    ):
        return {"well": match[2], "condition": match[1]}
    return {"well": "", "condition": _RUNNING_NUMBER.sub("", label)}


def is_index(word: str) -> bool:
    return word.isdecimal() or (len(word) == 1 and word != "%")


def stem(words: Iterable[str]) -> tuple[str, ...]:
    """Without what only numbers a replicate."""
    return tuple(word for word in words if not is_index(word) and word not in _COUNTED)


def names_a_condition(label: str) -> bool:
    is_dose = re.search(rf"\d[ _]?(?:%|(?:{'|'.join(vocabulary.DOSE)})(?![a-z^2]))", plainly(label))
    return bool(is_dose or set(_tokens(label)) & (vocabulary.CONTROL | vocabulary.CONDITION))


def are_replicates(labels: Sequence[str]) -> bool:
    """They differ only in a running number, a letter or a well."""
    tokens = [_tokens(label) for label in labels]
    stems, indices = {stem(words) for words in tokens}, [tuple(filter(is_index, words)) for words in tokens]
    if len(stems) > 1 or len(set(indices)) < len(labels):
        return False
    common = set(stems.pop())
    if common & (vocabulary.CONDITION | vocabulary.DOSE | {"%"}):
        return False
    # "EGF 0" and "EGF 10" are doses.
    numbers = {int(index[-1][:18]) for index in indices if index and index[-1].isdecimal()}
    is_counted = not common or all(_COUNTED.intersection(words) for words in tokens)
    return is_counted or not numbers or max(numbers) - min(numbers) < 2 * len(labels)


def are_conditions(labels: Sequence[str]) -> bool:
    """One of them says so, as "control" does, and they are not just "control 1" and "control 2"."""
    return any(map(names_a_condition, labels)) and not are_replicates(labels)
