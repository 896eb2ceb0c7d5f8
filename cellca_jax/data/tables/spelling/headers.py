"""What a column's name says: its words, unit, scale and time, and whatever is left over."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.durations import CELL_LINES, time_in_name
from cellca_jax.data.tables.spelling.labels import is_well, stem
from cellca_jax.data.units import plainly, unit_spelled

PIXELS, PER_PIXEL, FRAMES, INCHES = "pixels", "cells per pixel", "frames", "inches"
_MOST_TOKENS = 40
_SQUARED = r"(?:sq(?:uare)?\.? ?)?(?:{})(?: ?\^? ?2| squared)?"
# "day 0 = 100%" is no dose.
_DOSE = re.compile(
    r"(?<![\d.])(?!100 ?%)(\d+(?:[.,]\d+)?) ?(?:%|(?:[a-z]+molar|[num]g(?: ?/ ?m?l)?|kpa|gy)\b)"
)
_POWER = (
    r"10 ?\^ ?[-+]?\d\d?|1(?:\.0)?e[-+]?\d\d?|1(?:[ ,.']?000){1,3}|10+|0\.0*1|(?:thousand|million|hundred)s?"
)
_NAMED_POWERS = {"thousand": 1e3, "million": 1e6, "hundred": 1e2}
_TOKEN = re.compile(rf"(?:{_POWER})(?![\d^]|[.,]\d|e\d)|\d+(?:\.\d+)?(?:e[-+]?\d+)?|[^\W\d_]+|\S")
_CLOCK_FORMAT = re.compile(r"\[?(d+|h+|m+|min)\]?(?::(?:h+|m+|min|s+))+(?:\.[fs0]+)?")
_SYMBOLS = set("*^/+=√∆%‰÷")
# Outside brackets, these are units only in the name of a time.
_AMBIGUOUS_UNITS = ("d", "h", "s", "ms", "min", "second", "frame", "frames")
_MISENCODED = {
    "Âµ": "µ",
    "Â²": "²",
    "Â³": "³",
    "Â±": "±",
    "Ã—": "×",
    "Î¼": "µ",
    "\ufffdm": "um",
    "¬µ": "µ",
    "¬≤": "²",
}


def _power(text: str) -> float:
    if text[0].isalpha():
        return _NAMED_POWERS[text.removesuffix("s")]
    if "^" in text:
        return 10.0 ** int(text.partition("^")[2])
    return float(re.sub(r"[ ,.'](?=000)", "", text) if text[0] == "1" else text)


def unit_named(text: str) -> str | None:
    """The unit that the whole text spells, in one standard spelling. A lone m may mean minutes."""
    text = plainly(text).replace("_", " ").strip("()[] ").removeprefix("in ")
    pixels = r"(?:px|pix|pixel|pxl)s?"
    for unit, name in ((PIXELS, pixels), (INCHES, r"inch(?:es)?|in(?= ?\^? ?2)")):
        if re.fullmatch(_SQUARED.format(name), text):
            return unit
    counted = r"(?:1|#|n|cells?|nuclei|count)? ?"
    if re.fullmatch(rf"{counted}(?:(?:/|per) ?{_SQUARED.format(pixels)}|{pixels} ?\^? ?-2)", text):
        return PER_PIXEL
    if re.fullmatch("frames?", text):
        return FRAMES
    found = unit_spelled(re.sub(r"^(?:#|n|no\.?|nuclei) ?(?=/|per )", "", text))
    if found is None or not any(found[2:]) or text == "m":
        return None
    symbol = found.symbol.removesuffix("/cells")
    # In "area µm² count", the last word is no part of the unit.
    return None if "cells" in symbol and not symbol.startswith("cells/") else symbol


@lru_cache(maxsize=4096)
def scaled_unit(text: str) -> tuple[str, float] | None:
    """The unit and scale that the whole text spells, as in "10^3 µm²" or "cells/100 µm²"."""
    text = plainly(text)
    if unit := unit_named(text):
        return unit, 1.0
    if (match := re.fullmatch(rf"[x*]? ?({_POWER})(?: of)? ?[x*]? ?(\D.*)", text)) and (
        unit := unit_named(match[2])
    ):
        return unit, _power(match[1])
    if (match := re.fullmatch(rf"(.+?) ?([x*/]) ?({_POWER})", text)) and (unit := unit_named(match[1])):
        return None if match[2] == "/" and _power(match[3]) < 1 else (unit, _power(match[3]))
    if (match := re.fullmatch(rf"cells? ?(?:/|per) ?({_POWER}) ?(.+)", text)) and (
        unit := unit_named(f"cells/{match[2]}")
    ):
        return unit, 1 / _power(match[1])
    return None


class _Scan:
    """Takes a header apart, piece by piece, and keeps what it cannot place."""

    def __init__(self, text: str) -> None:
        names = set(re.findall(r"[^\W\d_]+", text))
        self._is_time = bool(names & vocabulary.TIME)
        self._is_count = bool(names & {"density", "cells", "count", "n"}) and "area" not in names
        self.words: list[str] = []
        self.units: dict[str, None] = {}
        self.remarks: list[str] = []
        self.scales: list[float] = []
        self.left_over: list[str] = []

    def _unit_in(self, text: str, is_bracketed: bool) -> tuple[str, float] | None:
        if not is_bracketed:
            bare = re.fullmatch(rf"(?:x ?)?({_POWER})? ?(\D+)", text)
            is_short = bare and bare[2] in _AMBIGUOUS_UNITS
            if (is_short and not self._is_time) or (text.startswith("/") and not self._is_count):
                return None  # "Area / µm²" is in µm².
            if re.match(r"100? |10\D", text) and "^" not in text[:4]:
                return None  # "Colony 10 µm²" is the tenth colony.
        return scaled_unit(text)

    def take(self, piece: str, is_bracketed: bool) -> None:
        # The wells D1 and H1 hold no days or hours.
        are_wells = is_bracketed and all(map(is_well, re.split(r"[ -]+", piece))) and not unit_named(piece)
        tokens = [] if are_wells else list(_TOKEN.finditer(piece))[:_MOST_TOKENS]
        for length in range(min(len(tokens), 10), 0, -1):
            for first, last in zip(tokens, tokens[length - 1 :], strict=False):
                if found := self._unit_in(piece[first.start() : last.end()], is_bracketed):
                    self.units[found[0]] = None
                    self.scales.append(found[1])
                    before, after = piece[: first.start()].strip(), piece[last.end() :].strip()
                    self._check_neighbours(before, after, is_bracketed)
                    is_named_by_unit = found[0] in ("d", "h", "min", "s", "week") and not self._is_time
                    self.words += ["time"] * (is_named_by_unit and not is_bracketed)
                    self._take_rest(re.sub(r"(?:^| )in$|/$", "", before), is_bracketed)
                    return self.take(after, is_bracketed)
        count = len(self.words)
        self._take_rest(piece, is_bracketed)
        words = set(self.words[count:]) - vocabulary.STATISTIC - {"cells", "n"}
        # Wells, replicates and doses are no units.
        is_label = "dose" in words or (
            not stem(words) and any(map(str.isdecimal, words)) and "^" not in piece
        )
        if is_bracketed and words and not is_label:
            self.remarks.append("%" if words <= {"percent", "pct"} else piece)
        return None

    def _check_neighbours(self, before: str, after: str, is_bracketed: bool) -> None:
        """A number or a prefix that touches the unit changes it."""
        touching = r"[\d.]+" if is_bracketed else r"\d{3,}|\d*[.e]\d+"
        self.left_over += re.findall(rf"(?:^| )({touching}|k|kilo|mega|mio)$", before)
        self.left_over += re.findall(r"^\d+", after) if is_bracketed else []

    def _take_rest(self, text: str, is_bracketed: bool) -> None:
        def take_scale(match: re.Match[str]) -> str:
            power = _power(match["power"])
            is_marked = match["before"] or match["after"] or match["power"][0].isalpha() or is_bracketed
            # x100 may be an objective, and "Area x 10^-3" is written for both directions.
            if is_marked and (power >= 1000 or (is_bracketed and match["before"] != "/" and power < 1)):
                self.scales.append(power)
            elif match["before"] or is_bracketed or power > 100 or power < 1 or "^" in match[0]:
                self.left_over.append(match[0].strip())
            else:
                return match[0]
            return " "

        mark = r"(?P<before>(?<![a-z])x|\*|/|(?<![a-z])in)?"
        text = re.sub(rf"{mark} ?(?<![\d.])(?P<power>{_POWER})(?![\d.])(?P<after>x\b)?", take_scale, text)
        text = re.sub(rf"(?:/|\bper )\s*(?:{'|'.join(vocabulary.PER)})\b", " ", text)
        self.left_over += re.findall(
            r"\bper \w+|(?<=\w )x ?\d+(?:\.\d+)?\b(?![^ ])|^x ?\d\d+| - ?\d+\.\d+", text
        )
        for token in re.findall(r"[^\W\d_]+|\d+(?:\.\d+)?|\S", text):
            if token in _SYMBOLS or token in vocabulary.TRANSFORMS:
                self.left_over.append(token)
            if token[0].isalnum() or token in "#%":
                self.words.append(token)


def _simplified(text: str) -> str:
    for wrong, right in _MISENCODED.items():
        text = text.replace(wrong, right)
    text = plainly(re.sub(r"(?<=[a-z\d])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=ID\b)", " ", text))
    # The prefixes of CellProfiler, the empty units of TrackMate, and how pandas and R number equal names.
    text = re.sub(r"area shape_|metadata_|\( ?\^?2? ?\)|^unnamed: \d+\S*$", " ", text)
    text = re.sub(r"(?:(?<=[a-z)\]])|(?<=m2)|(?<=\^2))\.+(\d+)$", r" #\1", text)
    text = re.sub(r"\^ ?[({]([-+]?\d+)[)}]", r"^\1", text)
    text = re.sub(r"\bs\.(?:e\.m|e|d)\b\.?", lambda match: match[0].replace(".", ""), text)
    text = re.sub(r"\b(?:standard|std|st)[ ._]*err(?:or)?\b", "sem", text)
    text = re.sub(r"\bcell[ _-](line|type|free)\b", r"cell\1", text)
    text = CELL_LINES.sub(lambda line: re.sub(r"[-\d]", "x", line[0]), text)  # One word, with no unit in it.
    text = re.sub(r"\btime[ _](point|step|frame|stamp)\b", r"time\1", text)
    text = re.sub(r"(?<=[ _(\[])in(?=[)\]]?$)", "inches", text)
    text = re.sub(r"±|\+/?-", " plusminus ", text)
    return " ".join(re.sub(r"_|(?<!\d)\.(?!\d)|(?<=[a-z]2)\.$|(?<=[a-z])\.(?=\d)", " ", text).split())


class Header(NamedTuple):
    name: str  # As it is shown, and as the user names it.
    text: str  # With what the other header rows add.
    words: tuple[str, ...]  # Without the unit, the scale and the time.
    unit: str = ""  # One that is not understood stays as written.
    scale: float = 1.0
    left_over: tuple[str, ...] = ()  # What would change the values' meaning, and is not understood.
    time: float | None = None  # In days, as in "Area 12 h".
    n: float | None = None  # As in "(n=3)".
    spread: str = ""  # What follows ± in the cells, as in "mean ± SEM".
    clock: str = ""  # The unit of a clock's first part, as in "hh:mm".

    @property
    def key(self) -> str:
        return "".join(word for word in self.words if word != "#" or len(self.words) == 1)

    def has(self, words: frozenset[str] | set[str]) -> bool:
        return not words.isdisjoint(self.words)


@lru_cache(maxsize=2**15)
def header_of(text: str, name: str | None = None) -> Header:
    name = (text if name is None else name).strip()
    time, rest = time_in_name(_simplified(text[:500]))
    n = re.search(r"\bn ?= ?(\d+)", rest)
    spread = re.search(r"(?<=\w)\W* plusminus (\w+)", rest)
    spread = spread if spread and spread[1] in vocabulary.ERROR | vocabulary.UNUSABLE_ERROR else None
    clock = _CLOCK_FORMAT.search(rest)
    rest = rest.replace(n[0], " ") if n else rest
    rest = rest.replace(f"plusminus {spread[1]}", " ") if spread else rest
    rest = rest.replace(clock[0], " ") if clock else rest
    rest = _DOSE.sub(r" dose \1 ", rest)
    scan, depth = _Scan(rest), 0
    for piece in re.split(r"([()\[\]{}]|;|,(?!000)| - (?!\d))", rest):
        depth = max(0, depth + (piece in ("(", "[", "{")) - (piece in (")", "]", "}")))
        scan.take(piece.strip(" ()[]{}"), depth > 0)
    scales = {scale for scale in scan.scales if scale != 1}
    units = list(scan.units) or ([clock[0]] if clock else scan.remarks[-1:])
    left_over = scan.left_over + [f"{' and '.join(units)} together"] * (len(units) > 1)
    left_over += ["two scales"] * (len(scales) > 1)
    return Header(
        name,
        text,
        tuple(dict.fromkeys(scan.words)),
        units[0] if units else "",
        math.prod(scales, start=1.0),
        tuple(dict.fromkeys(left_over)),
        time,
        float(n[1]) if n else None,
        spread[1] if spread else "",
        {"d": "d", "h": "h", "m": "min"}[clock[1][0]] if clock else "",
    )
