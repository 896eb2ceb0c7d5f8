"""What can be measured on a tissue as a whole: the names and units that tables and results share."""

import re
from typing import NamedTuple


class Quantity(NamedTuple):
    column: str  # Its header in a table.
    unit: str
    label: str

    @property
    def is_count(self) -> bool:
        return self.unit == "cells"


QUANTITIES = {
    "colony_area": Quantity("colony_area_um2", "µm²", "Colony area"),
    "cell_count": Quantity("cell_count", "cells", "Cell count"),
    "density": Quantity("density_per_mm2", "cells/mm²", "Density"),
    "median_cell_area": Quantity("median_cell_area_um2", "µm²", "Median cell area"),
    "total_cell_area": Quantity("total_cell_area_um2", "µm²", "Total cell area"),
    "rms_velocity": Quantity("rms_velocity_um_h", "µm/h", "RMS velocity"),
    "speed_sd": Quantity("speed_sd_um_h", "µm/h", "SD of speed among cells"),
    "wound_area": Quantity("wound_area_um2", "µm²", "Open wound area"),
    "wound_width": Quantity("wound_width_um", "µm", "Wound width"),
    "deaths": Quantity("deaths", "cells", "Deaths so far"),
}
OF_A_WOUND = ("wound_area", "wound_width")
OPEN_SHARE = "wound_fraction"  # Of its first size. Tables may have it, and results do not.
# What else a result and its tables may hold.
OF_A_RESULT = re.compile(
    r"replicas?|point|strip|lag|failure|founders|burn_in|computed_by|size_distribution|time_d|outcome"
    r"|(area|volume)_bin(_low|_high)?|map_(replica|time)|cell_count_.*|(table|division|line)_(start|rows?)"
    r"|table_(d?[xy]|area|time|type|stage|line)|division_(line|time|(kept|given)_area)"
    r"|line_((first|last)_type|death_(time|area))"
)
# Of a name, with their units. The longer come first.
_ENDINGS = dict(
    pair.split(":")
    for pair in (
        *(
            "um_h:µm/h",
            "um_per_h:µm/h",
            "per_mm2:1/mm²",
            "per_mm3:1/mm³",
            "per_um:1/µm",
            "per_d:1/d",
            "per_h:1/h",
        ),
        *("um:µm", "um2:µm²", "um3:µm³", "mm:mm", "mm2:mm²", "mm3:mm³"),
        *("d:d", "days:d", "h:h", "hours:h", "percent:%"),
    )
)


def named_by_user(name: str) -> Quantity:
    """The ending of its name gives the unit."""
    ending = next((ending for ending in _ENDINGS if name.endswith(f"_{ending}")), "")
    stem = name.removesuffix(f"_{ending}") if ending else name
    return Quantity(name, _ENDINGS.get(ending, ""), stem.replace("_", " "))


def variable_map(name: str) -> str:
    return f"variable_map_{name}"


def field_map(name: str) -> str:
    return f"field_map_{name}"


def of_type(name: str, cell_type: str) -> str:
    """What one type's part of `cell_count` or `density_map` is called."""
    return f"{name}_{cell_type}"
