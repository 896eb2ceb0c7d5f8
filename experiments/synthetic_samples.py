"""Write the synthetic doses and tracks that the docs fit, and draw those fits.

python -m experiments.synthetic_samples
"""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import cellca_jax as ca
from experiments.common import DOCS, SEED, save

DATA = DOCS.parent / "tests" / "data"
STEPS_PER_FRAME = 5


def doses(config: Path) -> pd.DataFrame:
    """Three wells at each, counted with 3% noise."""
    vary = {"dose": [0, 0.3, 1, 3, 10], "ec50": [2], "gamma_max": [0.9]}
    runs = ca.sweep(**ca.read_config(config), vary=vary, days=2, replicas=3, independent=True, seed=SEED)
    table = runs.cell_count.to_dataframe().reset_index()
    counts = table.cell_count * np.random.default_rng(SEED).normal(1, 0.03, len(table))
    wells = table.replica.map("ABC".__getitem__) + (table.dose.factorize()[0] + 1).astype(str)
    return table[["dose"]].assign(well=wells, time_h=24 * table.time, cell_count=counts.round().astype(int))


def gliding_cells(
    seed: int = 0,
    cells: int = 150,
    hours: float = 24,
    speed: float = 30,
    memory: float = 1,
    cycle: tuple[float, int] | None = None,
    frame: float = 0.25,
) -> pd.DataFrame:
    """In btrack's columns, in µm and frames. A cell diffuses at speed² × memory / 2, with times in hours.

    With a `cycle`, which is its mean and its stages, cells divide, and a fifth may be lost before that.
    """
    rng, end, step, parts = np.random.default_rng(seed), round(hours / frame), frame / STEPS_PER_FRAME, []
    waiting = [(0, complex(*rng.uniform(0, 2e4, 2)), 0, family) for family in range(cells)]
    for number, (born, start, mother, family) in enumerate(waiting, 1):
        life = max(2, round(rng.gamma(cycle[1], cycle[0] / cycle[1]) / frame)) if cycle else end
        lost = rng.integers(2, 200) if cycle and rng.random() < 0.2 else end
        steps = STEPS_PER_FRAME * min(life, lost, end - born)
        angle = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, np.sqrt(2 * step / memory), steps))
        places = start + np.cumsum(speed * step * np.exp(1j * angle))[::STEPS_PER_FRAME]
        if life < min(lost, end - born - 1):
            waiting += [(born + life, places[-1] + side, number, family) for side in (5, -5)]
        where = {"t": born + np.arange(places.size), "x": places.real, "y": places.imag}
        parts.append(pd.DataFrame({"ID": number, **where, "parent": mother or number, "root": family}))
    return pd.concat(parts, ignore_index=True)


if __name__ == "__main__":
    names = {"ID": "track", "t": "time_h", "x": "x_um", "y": "y_um"}
    tracks = gliding_cells(SEED, 25, 60, cycle=(20, 6), frame=1).drop(columns="root").rename(columns=names)
    tracks.round(1).to_csv(DATA / "synthetic_tracks.csv", index=False)
    print(fit := ca.fit_tracks(DATA / "synthetic_tracks.csv"))
    save(ca.plots.fit_overview(fit), "track_fit")
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "drug.toml")
        config.write_text(
            re.findall(r"```toml\n(.*?)```", (DOCS / "curves.md").read_text("utf-8"), re.DOTALL)[0]
        )
        doses(config).to_csv(DATA / "synthetic_doses.csv", index=False)
        options = {"free": "ec50,gamma_max", "hold_out": "dose=3", "simulations": 600, "seed": SEED}
        print(fit := ca.fit_curves(DATA / "synthetic_doses.csv", config=config, **options))
    save(ca.plots.fit_overview(fit), "dose_fit")
