"""The size of a TIFF's pixels, if the file really knows it."""

import math
import re
from typing import TYPE_CHECKING

from cellca_jax.data.units import conversion_factor

if TYPE_CHECKING:
    from tifffile import TiffFile

_MICRONS_PER_INCH = 25_400.0
_TAG_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
# Screens, printers and scanners give these to any image.
_USUAL_DPI = (1, 2.54, 72, 96, 100, 120, 144, 150, 200, 300, 600, 1200, 2400)
_LEAST_REAL_DPI = 1200
_NONE = "has no calibration"


def _in_microns(unit: str) -> float | None:
    unit = re.sub(r"(?i)\\u00b5|\\u03bc|&#181;|Âµ", "µ", unit).strip()
    return _MICRONS_PER_INCH if unit in ("inch", "inches", "in") else conversion_factor(unit, "µm")


def _from_ome(text: str) -> tuple[float, float, str] | None:
    found = dict(re.findall(r'PhysicalSize(X|Y|XUnit)="([^"]*)"', text)[::-1])
    try:
        return float(found["X"]), float(found.get("Y", found["X"])), found.get("XUnit", "µm")
    except (KeyError, ValueError):
        return None


def _from_tags(tiff: "TiffFile") -> tuple[float, float, str] | None:
    page = tiff.pages.first
    unit = str((tiff.imagej_metadata or {}).get("unit") or _TAG_UNITS.get(page.resolutionunit, ""))
    x, y = (page.tags.valueof(name) for name in ("XResolution", "YResolution"))
    if x is None:
        # ImageJ may leave out a resolution of 1.
        return (1.0, 1.0, unit) if tiff.is_imagej else None
    y = y or x
    return (x[1] / x[0], y[1] / y[0], unit) if min(*x, *y) > 0 else None


def pixel_size(tiff: "TiffFile") -> float | str:
    """In µm, or else why there is none."""
    stated = _from_ome(tiff.ome_metadata or "") or _from_tags(tiff)
    if stated is None or not (factor := _in_microns(stated[2])):
        return _NONE
    width, height = stated[0] * factor, stated[1] * factor
    if not (0 < width < math.inf and 0 < height < math.inf):
        return _NONE
    dpi = _MICRONS_PER_INCH / width
    is_usual = any(math.isclose(dpi, usual, rel_tol=0.002) for usual in _USUAL_DPI)
    if (factor >= 10_000 and is_usual) or (factor == _MICRONS_PER_INCH and dpi < _LEAST_REAL_DPI):
        return f"states {dpi:.4g} dpi, which is no calibration"
    if not math.isclose(width, height, rel_tol=0.01):
        return f"has pixels of {width:.4g} × {height:.4g} µm, and must be resampled to square ones"
    return float(f"{width:.6g}")
