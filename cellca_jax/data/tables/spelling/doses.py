"""Doses in labels, such as "TGF-β 5 ng/mL"."""

import re
from typing import NamedTuple

from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.headers import header_of
from cellca_jax.data.units import conversion_factor

# As in "0.5 µM", "drug 10 nM (B2)" or "10 µM 2". A bare number stands alone, or it might count wells.
AMOUNT = re.compile(
    r"(?<![\d.,])(?<![^\W_])(?P<number>\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)[ _]?"
    r"(?P<unit>(?:[pnµμum]?M|[pnµμum]?g/m?[lL]|[µμum]m|Gy|kPa)(?![^\W_])|%)"
    r"|^(?P<bare>-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)$"
)
_GRAMS = {"pg": 1e-3, "ng": 1.0, "µg": 1e3, "mg": 1e6, "g": 1e9}  # In ng.


class Dose(NamedTuple):
    substance: str
    amount: float
    unit: str


def _in_usual_unit(amount: float, unit: str) -> tuple[float, str]:
    unit = re.sub("^[uμ]", "µ", unit)
    mass, _, volume = unit.partition("/")
    if mass in _GRAMS:
        return amount * _GRAMS[mass] / (1 if volume.startswith("m") else 1000), "ng/mL"
    factor = conversion_factor(unit, "µM")
    return (amount * factor, "µM") if factor else (amount, unit)


def dose_in(label: str) -> Dose | None:
    """None if it names no dose, or several. Molar ones are in µM, and masses in ng/mL."""
    found = list(AMOUNT.finditer(label))
    if len(found) != 1 or re.fullmatch(r"[1-9]\d*,\d{3}", number := found[0]["number"] or found[0]["bare"]):
        return None
    amount, unit = _in_usual_unit(float(number.replace(",", ".")), found[0]["unit"] or "")
    substance = " ".join(re.sub(r"\(\s*\)", " ", AMOUNT.sub(" ", label)).split()).strip("_,/ ")
    return Dose(substance, float(f"{amount:.12g}"), unit)


def is_untreated(label: str) -> bool:
    """Also a dose of 0. "Drug 5 µM in DMSO" is none, though "DMSO 0.1%" is."""
    amounts = [match["number"] or match["bare"] for match in AMOUNT.finditer(label) if match["unit"] != "%"]
    if amounts:
        return not any(float(amount.replace(",", ".")) for amount in amounts)
    return header_of(label).has(vocabulary.UNTREATED)
