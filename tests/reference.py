"""The reference ensembles, and the rule by which an engine agrees with one."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import cellca_jax as ca

DATA = Path(__file__).parent / "data"
ENGINES = ("squares", "cells", "sequential")
JAX_ENGINES = ENGINES[:2]
ALLOWANCE = {"sequential": 0.005, "squares": 0.03, "cells": 0.03}
CROWDED_DISC = ca.Disc(radius=630, density=8080.808, cell_area=120)
RUNS = {
    "colony": (ca.Colony(), ca.Parameters(), 10),
    "colony_v50": (ca.Colony(), ca.Parameters(v_max=50), 10),
    "box": (ca.Box(), ca.Parameters(), 20),
    "disc": (CROWDED_DISC, ca.Parameters(), 3),
    "sheet": (ca.Sheet(width=945, height=630, density=1010.101, cell_area=400), ca.Parameters(), 6),
    "scratch": (
        ca.Scratch(width=1888, height=945, gap=818, density=2020.202, cell_area=300),
        ca.Parameters(v_max=60),
        3,
    ),
}
RULES = ("turnover", "competition", "persistent", "spreading", "wound")  # Examples with a table in rules/.
VARIABLES = ("adder", "washout", "round", "steered")  # And in variables/.
FIELDS = ("medium", "nutrient")  # And in fields/.
# Those of space/.
SOLIDS = {
    "ball": {
        "scenario": ca.Spheroid(radius=150, density=128412.3, cell_volume=4000),
        "parameters": ca.Parameters(v_max=20),
        "model": ca.Model(observables={"size_um": "radius"}),
        "days": 3,
    },
    "block": {
        "scenario": ca.Block(width=252, height=252, depth=189, density=32103.08, cell_volume=4000),
        "parameters": ca.Parameters(v_max=30),
        "model": ca.Model(),
        "days": 5,
    },
    "spheroid": ca.example("necrosis"),
}
LEAST_VELOCITY = 1.0


def table(name):
    return pd.read_csv(DATA / f"{name}.csv").set_index(["observable", "time_d"])


def config_of(name):
    return SOLIDS.get(name) or ca.example(name)


def table_of_example(name):
    folders = {"rules": RULES, "variables": VARIABLES, "fields": FIELDS, "space": SOLIDS}
    return table(f"{next(folder for folder in folders if name in folders[folder])}/{name}")


def statistics(result):
    """A result in the layout of a reference table."""
    rows = ca.replica_table(result).melt(["replica", "time_d"], var_name="observable").dropna()
    return rows.groupby(["observable", "time_d"]).value.agg(mean="mean", sd="std", replicas="count")


def compare(ours, truth):
    """Per observable and time: the relative `deviation`, and the standard `error` of that."""
    both = ours.join(truth.add_suffix("_true"), how="inner")
    is_velocity = both.index.get_level_values("observable") == "rms_velocity_um_h"
    both = both[~is_velocity | (both.mean_true > LEAST_VELOCITY)]
    error = np.sqrt(both.sd**2 / both.replicas + both.sd_true**2 / both.replicas_true)
    # A wound closes to nothing, so it is measured against its first size.
    is_wound = both.index.get_level_values("observable").str.startswith("wound")
    scale = both.mean_true.where(~is_wound, both.mean_true.groupby("observable").transform("max"))
    scale = scale.where(scale > 0, 1)  # A type that is yet to appear has to have no cell.
    return pd.DataFrame({"deviation": (both["mean"] - both.mean_true) / scale, "error": error / scale})


def assert_statistics_agree(ours, truth, allowance, times):
    found = compare(ours, truth)
    assert len(found) >= 5 * times
    wrong = found[~(found.deviation.abs() <= allowance + 4 * found.error)]
    assert wrong.empty, f"\n{wrong}"


def assert_agrees(result, truth, allowance=None):
    allowance = allowance or ALLOWANCE[result.attrs["engine"]]
    assert_statistics_agree(statistics(result), truth, allowance, result.time.size)


def assert_close(samples, expected, allowance):
    """The mean over the first axis, within the allowance and four standard errors."""
    samples = np.asarray(samples)
    excess = abs(samples.mean(axis=0) - expected) - allowance * abs(expected) - 4 * stats.sem(samples)
    assert (excess <= 0).all(), f"{samples.mean(axis=0)} is not {expected}"
