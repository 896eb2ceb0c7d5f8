"""How tables of measured and simulated values are headed in files: with their units."""

import pandas as pd

PLACES = {"disc": "radius", "scratch": "x"}
SETTING = "set_"  # Before a name, it heads the values that the data fix.
_SUFFIXES = {"cells/mm²": "_per_mm2", "µm": "_um", "µm²": "_um2", "": ""}


def _headers(unit: str) -> dict[str, str]:
    values = {name: name + _SUFFIXES[unit] for name in ("measured", "model", "start", "low", "high")}
    return {"time": "time_d", "area": "area_um2", "position": "position_um", **values}


def with_units(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """A table of measured and simulated values, headed as in a file. Any curves have a column of units."""
    unit = "" if "unit" in table else unit
    return table.rename(columns=dict.fromkeys(PLACES.values(), "position")).rename(columns=_headers(unit))


def without_units(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The inverse of `with_units`, but that the place is `position`."""
    unit = next((unit for unit, suffix in _SUFFIXES.items() if f"measured{suffix}" in table), "")
    return table.rename(columns={header: name for name, header in _headers(unit).items()}), unit
