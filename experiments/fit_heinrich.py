"""Fit three of Heinrich's expanding discs, and predict the other three.

    python -m experiments.fit_heinrich PROFILES.csv

The table is not ours to ship; docs/inference.md says where it comes from.
"""

import argparse

import numpy as np
import pandas as pd

import cellca_jax as ca
from experiments.common import DOCS, SEED, panels, put_table, save

FREE = ("v_max", "v_max, alpha, gamma_max")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("profiles", help="a table with the columns tissue, time_h, radius_mm and density_per_mm2")
try:
    profiles = ca.read_profiles(parser.parse_args().profiles)
except ca.InputError as error:
    parser.error(str(error))
tissues = sorted(set(profiles.tissue.tolist()), key=lambda name: (len(name), name))
seen, unseen = tissues[::2], tissues[1::2]


def edge(rows: pd.DataFrame, column: str) -> float:
    """Where the density last falls through 500 cells/mm²."""
    last = np.flatnonzero(rows[column] >= 500)[-1]
    pair = rows.iloc[last : last + 2][::-1]
    return float(np.interp(500, pair[column], pair.radius))


def at_the_end(table: pd.DataFrame, column: str) -> dict[str, str]:
    last = table[table.time == table.time.max()]
    edges = [edge(rows, column) for _, rows in last.groupby("tissue")]
    return {
        "edge at 46 h (mm)": f"{np.mean(edges) / 1000:.2f}",
        "core density at 46 h": f"{last[column][last.radius < 1000].mean():.0f}",
    }


models = {"the paper's parameters": ca.Parameters()}
for free in FREE:
    fit = ca.fit_disc(profiles, free=free, tissues=seen, seed=SEED)
    print(fit)
    models[
        ", ".join(
            f"{name} {v:.4g} ({low:.4g} to {high:.4g})" for name, (v, low, high) in fit.estimates.items()
        )
    ] = fit.parameters

figure, axes = panels(len(models), len(unseen), 4.2, 3.2)
rows = []
for index, (title, parameters) in enumerate(models.items()):
    tables = [ca.predict_disc(profiles, parameters, tissues=names, seed=SEED) for names in (seen, unseen)]
    errors = [f"{((table.model - table.measured) ** 2).mean() ** 0.5:.0f}" for table in tables]
    rows.append(
        {
            "model": title,
            "RMS error, fitted": errors[0],
            "RMS error, predicted": errors[1],
            **at_the_end(tables[1], "model"),
        }
    )
    for name, ax in zip(unseen, axes[index * len(unseen) :], strict=False):
        ca.plots.plot_profiles(tables[1], name, ax)
        ax.set(
            title=f"{ax.get_title()}: {['paper', *(f'{key} fitted' for key in FREE)][index]}",
            ylim=(0, 13_000),
        )
        ax.title.set_fontsize("medium")
# The figure shows the measurements, so it stays out of the docs.
save(figure, "heinrich_prediction", DOCS.parent / "results")
put_table(
    "inference.md",
    "heinrich",
    pd.DataFrame([*rows, {"model": "measured", **at_the_end(tables[1], "measured")}]).fillna(""),
)
