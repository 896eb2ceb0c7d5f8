"""What can be measured on a tissue as a whole: the names and units that tables and results share."""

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


def of_type(name: str, cell_type: str) -> str:
    """What one type's part of `cell_count` or `density_map` is called."""
    return f"{name}_{cell_type}"
