"""The size of a TIFF's pixels, if the file really knows it."""

import math
import re
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree

from cellca_jax.data.units import conversion_factor

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage

_INCH, _CM = 25_400.0, 10_000.0
_OTHER_UNITS = {"inch": _INCH, "inches": _INCH, "in": _INCH, "Å": 1e-4, "pm": 1e-6}
_TAG_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
# Screens, printers and scanners give these to any image.
_USUAL_DPI = (1, 2.54, 72, 96, 100, 120, 144, 150, 180, 200, 240, 300, 400, 600, 1200, 2400)
_LEAST_REAL_DPI = 1200
UNCALIBRATED = "has no calibration"


class _Side(NamedTuple):
    amount: float
    unit: float  # In µm, or 0 if it is no length.

    @classmethod
    def of(cls, amount: float, unit: object) -> "_Side":
        name = re.sub(r"(?i)\\u00b5|\\u03bc|Âµ", "µ", str(unit)).replace("\\u00C5", "Å").strip()
        return cls(amount, _OTHER_UNITS.get(name) or conversion_factor(name, "µm") or 0)

    @property
    def microns(self) -> float:
        return self.amount * self.unit


def _own_images(root: ElementTree.Element, file_name: str) -> list[ElementTree.Element]:
    """Each file of an OME set describes all its images, and names the file that holds each."""
    images = root.findall("{*}Image/{*}Pixels")
    for is_own in (
        lambda file: (file.text or "").strip() == root.get("UUID"),
        lambda file: file.get("FileName") == file_name,
    ):
        if found := [one for one in images if any(map(is_own, one.findall("{*}TiffData/{*}UUID")))]:
            return found
    return images


def _from_ome(text: str, file_name: str, page: "TiffPage") -> set[tuple[_Side, _Side]]:
    # OME has no use for a DOCTYPE, and its entities could fill the memory.
    if "<!DOCTYPE" in text:
        raise ValueError
    images, found = _own_images(ElementTree.fromstring(text.strip()), file_name), set()
    for image in [one for one in images if one.get("SizeX") == str(page.imagewidth)] or images:
        sides = [
            _Side.of(float(image.get(name, "")), image.get(f"{name}Unit", "µm"))
            for name in ("PhysicalSizeX", "PhysicalSizeY")
            if image.get(name)
        ]
        found |= {(sides[0], sides[-1])} if sides else set()
    return found


def _from_tags(tiff: "TiffFile", page: "TiffPage") -> set[tuple[_Side, _Side]]:
    imagej, tag_unit = tiff.imagej_metadata or {}, _TAG_UNITS.get(page.resolutionunit, "")
    unit = imagej.get("unit") or tag_unit
    # ImageJ may leave out a resolution of 1.
    x = page.tags.valueof("XResolution") or (tiff.is_imagej, 1)
    y = page.tags.valueof("YResolution") or x
    if min(*x, *y) <= 0:
        return set()
    # Micro-Manager writes pixels per cm beside unit=um, and ImageJ converts them.
    if tag_unit == "cm" and (unit == "um" or (_Side.of(1, unit).unit == 1 and x[0] > 100 * x[1])):
        return {(_Side(x[1] / x[0], _CM), _Side(y[1] / y[0], _CM))}
    return {(_Side.of(x[1] / x[0], unit), _Side.of(y[1] / y[0], imagej.get("yunit", unit)))}


def _is_dpi(side: _Side) -> bool:
    """Programs restate a dpi per cm or in µm, where it is no round number any more."""
    dpi, is_for_print = _INCH / side.microns, side.unit >= _CM
    is_coarse, is_whole = dpi < _LEAST_REAL_DPI, abs(dpi - round(dpi)) < 0.02
    is_usual = any(math.isclose(dpi, usual, rel_tol=0.002) for usual in _USUAL_DPI)
    is_round = side.unit != _INCH and math.isclose(side.microns, float(f"{side.microns:.3g}"), rel_tol=1e-6)
    is_restated = is_for_print or is_whole
    return (is_usual and (is_coarse or is_restated)) or (is_coarse and is_restated and not is_round)


def pixel_size(tiff: "TiffFile", page: "TiffPage", file_name: str) -> float | str:
    """In µm, or else why there is none."""
    description = tiff.pages.first.description
    try:
        is_ome = bool(re.search(r"<(\w+:)?OME[\s>]", description))
        stated = (is_ome and _from_ome(description, file_name, page)) or _from_tags(tiff, page)
    except (ElementTree.ParseError, ValueError, TypeError, IndexError):
        return "has a calibration that cannot be read"
    if len(stated) > 1:
        return "describes several images with different calibrations"
    if not stated or not all(1e-9 < side.microns < 1e9 for side in min(stated)):
        return UNCALIBRATED
    x, y = min(stated)
    if _is_dpi(x):
        return f"states {_INCH / x.microns:.4g} dpi, which is no calibration"
    if not math.isclose(x.microns, y.microns, rel_tol=0.01):
        return f"has pixels of {x.microns:.4g} × {y.microns:.4g} µm, and must be resampled to square ones"
    return float(f"{x.microns:.6g}")
