"""What a column's name says: its unit, and what it may hold."""

import re
import unicodedata
from typing import NamedTuple

PIXELS, FRAMES = "pixels", "frames"

_LENGTHS = {
    "um": "µm",
    "micron": "µm",
    "micrometer": "µm",
    "micrometre": "µm",
    "nm": "nm",
    "mm": "mm",
    "cm": "cm",
}
_TIMES = {
    "d": "d",
    "day": "d",
    "h": "h",
    "hr": "h",
    "hour": "h",
    "min": "min",
    "minute": "min",
    "sec": "s",
    "second": "s",
    "s": "s",
    "ms": "ms",
}
_LENGTH, _TIME = "|".join(_LENGTHS), "|".join(_TIMES)
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_UNITS = (
    (rf"(?:cells? ?|1 ?)?(?:per |/ ?)({_LENGTH})s? ?2|(?:cells? )?({_LENGTH}) ?-2", "1/{}²"),
    (rf"({_LENGTH})s? ?(?:per |/)? ?h(?:r|our)?", "{}/h"),
    (rf"({_LENGTH})s? ?2|sq(?:uare)?\.? ?({_LENGTH})s?", "{}²"),
    (rf"({_LENGTH}|{_TIME})s?", "{}"),
    (r"(px|pix|pixel)s? ?2?", PIXELS),
    (r"(frame)s?", FRAMES),
)


def _simplify(text: str) -> str:
    text = text.replace("Âµ", "µ").replace("Â²", "²").replace("\ufffdm", "um")
    text = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("−", "-")
    return re.sub(r"[\s_]+", " ", text.replace("^", "").replace("**", "")).strip()


def unit_named(text: str) -> str | None:
    """The unit that the whole text spells, in one standard spelling."""
    text = _simplify(text).strip("()[] ").removeprefix("in ")
    for pattern, spelling in _UNITS:
        if match := re.fullmatch(pattern, text):
            return spelling.format((_LENGTHS | _TIMES).get(next(filter(None, match.groups()))))
    return None


class Header(NamedTuple):
    name: str
    words: tuple[str, ...]  # Of the name, without its unit.
    unit: str  # "" if there is none. One that is not understood stays as written.

    @classmethod
    def of(cls, name: str, unit_row: str = "") -> "Header":
        rest, unit = " ".join(name.split()), ""
        if bracket := _BRACKETED.search(rest):
            rest, unit = rest[: bracket.start()], unit_named(bracket[1]) or bracket[1].strip()
        else:
            for cut in re.finditer(r"[ _/,.]+", rest):
                if found := unit_named(rest[cut.end() :]):
                    rest, unit = rest[: cut.start()], found
                    break
        words = re.findall(r"[^\W\d_]+|\d+|%", _simplify(re.sub(r"(?<=[a-z\d])(?=[A-Z][a-z])", " ", rest)))
        if (
            not unit
            and len(words) == 1
            and words[0] not in ("min", "d", "h", "s")
            and unit_named(words[0]) in ("d", "h", "min", "s")
        ):
            words, unit = ["time"], unit_named(words[0]) or ""
        return cls(name.strip(), tuple(words), unit or unit_named(unit_row) or "")


class Role(NamedTuple):
    """How a column is recognised: by its whole name, or else by one word of it."""

    noun: str
    names: frozenset[str]
    words: frozenset[str]
    never: frozenset[str]

    def fit(self, header: Header) -> int:
        """0 for no match, 1 for a word, 2 for the whole name."""
        if "".join(header.words) in self.names:
            return 2
        return int(bool(self.words & set(header.words)) and not self.never & set(header.words))


def _role(noun: str, names: str, words: str, never: str = "") -> Role:
    return Role(
        noun,
        frozenset(names.split()),
        frozenset(words.split()),
        frozenset(f"{never} sd std se sem error".split()),
    )


_NOT_AREA = "% percent fraction ratio convex bbox bounding box filled in marker intensity"
ROLES = {
    "area": _role(
        "area",
        "area areas cellarea areashapearea size cellsize colonyarea bincenter bincentre",
        "area areashape",
        _NOT_AREA,
    ),
    "time": _role(
        "time",
        "time t timepoint timeframe frame positiont metadatatime metadataframe",
        "time frame timepoint slice day",
        "area division cycle execution interval rate",
    ),
    "count": _role(
        "histogram height",
        "count counts n frequency freq cellcount numberofcells cells fraction share density probability "
        "probabilitydensity pdf rho",
        "",
    ),
    "low": _role(
        "lower bin edge", "binstart binlow binleft binmin binfrom arealow areamin areafrom loweredge", ""
    ),
    "high": _role(
        "upper bin edge", "binend binhigh binright binmax binto areahigh areamax areato upperedge", ""
    ),
    "density": _role("density", "density celldensity", "density"),
    "radius": _role("radius", "radius r distance", "radius distance"),
    "tissue": _role("tissue", "tissue sample experiment replicate disc well", "tissue"),
    "daughter": _role("daughter area", "", "daughter child", "id label frame time x y"),
    "mother": _role("mother area", "motherarea parentarea mothersize", ""),
    "share": _role("daughter's share", "f share fraction daughtershare daughterfraction", ""),
    "division_time": _role(
        "division time", "divisiontime cycletime tau tau2 τ2 time doublingtime", "time tau"
    ),
    "cell_count": _role("cell count", "cellcount count cells n numberofcells", "count"),
    "median_cell_area": _role("median area", "mediancellarea", "median area size"),
    "total_cell_area": _role("total area", "totalcellarea", "total area"),
    "rms_velocity": _role("velocity", "rmsvelocity", "velocity speed"),
}
ROLES["area"] = ROLES["area"]._replace(words=frozenset({"area"}), never=ROLES["area"].never | {"shape"})
