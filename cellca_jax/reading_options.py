"""What a user can say about a table. Each option is a keyword in Python and a flag on the command line."""

from typing import Any

from cellca_jax.errors import unknown_name

READING_OPTIONS = {
    "area_column": "Column of areas.",
    "time_column": "Column of times or frames; 'none' if the file has one time.",
    "count_column": "Column of a histogram's heights; 'none' for a row per cell.",
    "density_column": "Column of cell densities.",
    "value_column": "Column of any other curve's values.",
    "radius_column": "Column of distances from the centre.",
    "tissue_column": "Column that names the tissue.",
    "daughter_columns": "The two columns of daughter areas, as A,B.",
    "pixel_size": "Side of a pixel, in µm, for areas and radii in pixels.",
    "frame_interval": "Time between frames, in minutes or as in '2 h'.",
    "area_unit": "Unit of areas, if the header has none, as in um2.",
    "time_unit": "Unit of times, if the header has none, as in h.",
    "density_unit": "Unit of densities, if the header has none, as in 1/mm2.",
    "value_unit": "Unit of any other curve, if the header has none.",
    "radius_unit": "Unit of radii, if the header has none, as in mm.",
    "times": "The time of each file or digitised series, in days, as in 0,0.5,6.",
    "kind": "What a digitised distribution shows: number, log-number or area-weighted.",
    "decimal": "The decimal mark, '.' or ',', where numbers such as 1,234 leave it open.",
    "sheet": "Sheet of a workbook.",
}


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def checked_reading(options: dict[str, Any]) -> dict[str, Any]:
    for name in options:
        if name not in READING_OPTIONS:
            raise unknown_name("argument", name, READING_OPTIONS)
    return {name: value for name, value in options.items() if value is not None}
