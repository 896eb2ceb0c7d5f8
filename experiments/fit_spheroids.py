"""Fit the examples `wm983b` and `wm793b` to Browning's spheroids of 5,000 cells, and predict the others.

python -m experiments.fit_spheroids          # fit, write the values into the examples, and score them
python -m experiments.fit_spheroids score    # only score the examples as they are
"""

import sys

import numpy as np
import pandas as pd

import cellca_jax as ca
from experiments.common import SEED, panels, put_table, save
from experiments.greenspan import Greenspan
from experiments.real_tissue import put_values

FITTED, HELD_OUT = 5000, [2500, 10000]
RADII = ["outer_radius_um", "inhibited_radius_um", "necrotic_radius_um"]
START = {"radius": "outer_radius_um"}
_OF_BOTH = {"alpha": "0.1:0.4:log", "arrest": "0.8:3:log"}
RANGES = {
    "WM983b": _OF_BOTH
    | {
        "lethal": "1:5:log",
        "live.switch_max": "0.1:3:log",
        "washout": "200:20000:log",
        "dead.death_max": "0.005:0.5:log",
    },
    "WM793b": _OF_BOTH | {"endurance": "2:15:log"},
}
RUNS_PER_VALUE, REPLICAS = 55, 4


def refit(line: str) -> None:
    """The held-out seedings are not even read."""
    fit = ca.fit_curves(
        ca.datasets.BROWNING_SPHEROIDS,
        config=line.lower(),
        where={"cell_line": line, "seeded_cells": FITTED},
        start_from=START,
        free=list(RANGES[line]),
        ranges=RANGES[line],
        method="gradient",
        simulations=RUNS_PER_VALUE * len(RANGES[line]),
        seed=SEED,
        out=f"results/{line.lower()}",
        overwrite=True,
    )
    print(fit)
    put_values(line.lower(), fit, "spheroids.md")


def curves(line: str) -> dict[str, pd.DataFrame]:
    """By seeding and day: the measured means, and what each model makes of the first outer radius."""
    path, where = ca.datasets.BROWNING_SPHEROIDS, {"cell_line": line}
    measured = pd.read_csv(path).query("cell_line == @line").groupby(["seeded_cells", "day"])[RADII].mean()
    rival = Greenspan.fitted(measured.loc[FITTED])
    print(line, rival)
    ours = ca.predict(
        "curves", path, line.lower(), where=where, start_from=START, replicas=REPLICAS, seed=SEED
    )
    ours = ours.assign(
        seeded_cells=ours.tissue.str.extract(r"(\d+)$")[0].astype(int), day=ours.time_d.round().astype(int)
    )
    return {
        "measured": measured,
        "Greenspan, refitted": pd.concat(
            {one: rival.predicted(measured.loc[one]) for one in measured.index.levels[0]}
        ),
        "ours": ours.pivot(index=["seeded_cells", "day"], columns="group", values="model")[RADII],
    }


def errors(model: pd.DataFrame, measured: pd.DataFrame) -> dict[str, str]:
    """The first day is not scored."""
    later = (model.set_axis(measured.index) - measured).groupby("seeded_cells").tail(-1)
    parts = {"fitted": later.loc[FITTED], "**held out**": later.loc[HELD_OUT]}
    parts |= {f"{one:,} cells": later.loc[one] for one in HELD_OUT}
    parts |= {name.partition("_")[0]: later.loc[HELD_OUT, name] for name in RADII}
    return {name: f"{np.sqrt(np.mean(part.to_numpy() ** 2)):.1f}" for name, part in parts.items()}


def score() -> None:
    (figure, axes), rows = panels(len(RANGES), 3, 4.0, 3.2), []
    for index, line in enumerate(RANGES):
        found = curves(line)
        measured = found.pop("measured")
        for (name, model), free in zip(found.items(), (4, len(RANGES[line])), strict=True):
            title = f"**`{line.lower()}`**" if name == "ours" else name
            rows.append({"cells": line, "model": title, "free values": str(free)} | errors(model, measured))
        for ax, seeding in zip(axes[3 * index :], measured.index.levels[0], strict=False):
            for name, colour in zip(RADII, ca.plots.style.COLOURS, strict=False):
                ax.plot(
                    measured.loc[seeding, name], "o", color=colour, markersize=4, label=name.partition("_")[0]
                )
                for model, dashes in zip(found.values(), (":", "-"), strict=True):
                    ax.plot(model.loc[seeding, name], dashes, color=colour)
            title = f"{line}, {seeding:,} cells, {'fitted' if seeding == FITTED else 'held out'}"
            ax.set(title=title, xlabel="Days after seeding", ylabel="Radius (µm)", ylim=(-10, 470))
    for label, dashes in (("this model", "-"), ("Greenspan's", ":")):
        axes[0].plot([], [], dashes, color="0.3", label=label)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    put_table("spheroids.md", "errors", pd.DataFrame(rows))
    save(figure, "spheroid_prediction")


if __name__ == "__main__":
    for line in RANGES if sys.argv[1:] != ["score"] else ():
        refit(line)
    score()
