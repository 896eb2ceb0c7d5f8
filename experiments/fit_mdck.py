"""Fit the example `mdck` to three of Heinrich's expanding discs, and predict the other three.

    python -m experiments.fit_mdck PROFILES.csv

The table is not ours to ship; docs/tissue.md says where it comes from.
"""

import argparse

import pandas as pd

import cellca_jax as ca
from experiments.common import SEED, put_table
from experiments.real_tissue import Study, put_errors, refitted
from tests.roundness import lead_of_axes

HELD_OUT, HOURS = (6, 8, 10), 46
RANGES = {
    "drift_max": "10:80:log",
    "v_max": "3:100:log",
    "gamma_max": "0.3:3:log",
    "reach": "50:500:log",
    "crowded": "2000:12000:log",
}


def compared(table: pd.DataFrame) -> "pd.Series[bool]":
    """Every fourth time, out to two rings past the last with 2% of the highest density."""
    keys = [table.tissue, table.time_d]
    ring = table.groupby(keys).cumcount()
    is_filled = table.measured_per_mm2 >= 0.02 * table.groupby(keys).measured_per_mm2.transform("max")
    is_fourth = table.groupby("tissue").time_d.rank(method="dense") % 4 == 0
    return is_fourth & (ring <= ring.where(is_filled).groupby(keys).transform("max") + 2)


def spreading(radius: float, density: float) -> dict[str, str]:
    example = ca.example("mdck") | {"days": HOURS / 24, "every": HOURS / 24}
    example["scenario"] = example["scenario"].replace(radius=radius, density=density)
    result = ca.simulate(**example, replicas=8, seed=SEED, cells="last")
    first, last = (result[["colony_area", "cell_count"]].isel(time=end).mean() for end in (0, -1))
    return {
        "radius (µm)": f"{radius:,}",
        "cells/mm²": f"{density:,}",
        "edge speed (µm/h)": f"{float(ca.colony_radius(last) - ca.colony_radius(first)) / HOURS:.1f}",
        "times the area": f"{float(last.colony_area / first.colony_area):.1f}",
        "times the cells": f"{float(last.cell_count / first.cell_count):.1f}",
        "axes over diagonals (%)": f"{100 * lead_of_axes(result):+.1f}",
    }


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("profiles", help="a table with the columns tissue, time_h, radius_mm and density_per_mm2")
try:
    profiles = ca.read_profiles(parser.parse_args().profiles)
except ca.InputError as error:
    parser.error(str(error))
study = Study("mdck", "disc", profiles, compared, pooled=lambda tissue: f"tissue {tissue}")
# The fit's figure shows the measurements, so it stays out of the docs.
put_errors(study, refitted(study, RANGES, start="profile", hold_out={"tissue": HELD_OUT}))
discs = [spreading(radius, density) for radius in (850, 1700) for density in (1400, 2700, 3500)]
put_table("tissue.md", "mdck edge", pd.DataFrame(discs))
