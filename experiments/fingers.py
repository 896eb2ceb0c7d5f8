"""Does persistent motion that follows the neighbours give a colony fingers? The paper's outlook asks so."""

import math
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

import cellca_jax as ca
from experiments.common import SEED, panels, put_table, save

DAYS, REPLICAS, SECTORS = 4, 12, 120
DISC = ca.Disc(radius=700, density=3030.303, cell_area=150)
PARAMETERS = ca.Parameters(v_max=3, drift_max=40, reach=45, gamma_max=1, alpha=2)
SIDE = PARAMETERS.square_side
# A polarity fades at 4 per day, so an alignment above that is needed for neighbours to agree.
ALIGNMENTS = (0, 6, 12, 24)
# Cells pull together below this density, and push apart above it.
RESTING_DENSITIES = {"none": 1, "weak": 1500, "strong": 3000}
POLARITY = {
    f"p{axis}": {
        "start": "0.3 * normal",
        "rate": f"alignment * around(p{axis}) / sqrt(1 + around(px)**2 + around(py)**2) - 4 * p{axis}",
        "noise": "2",
    }
    for axis in "xy"
}
MODEL = ca.Model(
    rules={
        "drift": "0.3 * along(px, py) / sqrt(1 + px**2 + py**2)"
        " + 0.7 * slope(density) / (steepness(density) + 3) * max(-1, 1 - density / resting)",
        "growth": "max(0, 1 - area / 200)",
        "division": "max(0, 1 - (density / 5000)**3)",
    },
    constants={"alignment": 0, "resting": 1},
    variables=POLARITY,
)


def shape_of(density: NDArray[np.float32]) -> dict[str, float]:
    """Of the largest piece of tissue. Its holes are filled, or they would count as dents in the edge."""
    is_tissue = ndimage.gaussian_filter(1.0 * (density > 0), 1.5, mode="constant") > 0.5
    pieces, _ = ndimage.label(is_tissue)
    filled = ndimage.binary_fill_holes(pieces == np.bincount(pieces[is_tissue]).argmax())
    # Finer points share a square between the sectors that it lies in.
    y, x = (index - index.mean() for index in np.nonzero(np.kron(filled, np.ones((4, 4)))))
    areas = np.histogram(np.arctan2(y, x), SECTORS, (-math.pi, math.pi))[0] * (SIDE / 4) ** 2
    radius = np.sqrt(areas * SECTORS / math.pi)
    bumps = radius - radius.mean()
    likeness = np.fft.irfft(abs(np.fft.rfft(bumps)) ** 2)
    return {
        "radius (µm)": radius.mean(),
        "roughness (µm)": bumps.std(),
        # A wave stops being like itself after a quarter of its length, which is half of a bulge.
        "width of a bulge (µm)": 2 * np.argmax(likeness < 0) * 2 * math.pi * radius.mean() / SECTORS,
        "holes (%)": 100 * (1 - is_tissue[filled].mean()),
    }


figure, axes = panels(len(RESTING_DENSITIES), len(ALIGNMENTS), 3.6, 2.9)
rows = []
for ax, (cohesion, alignment) in zip(axes, product(RESTING_DENSITIES, ALIGNMENTS), strict=True):
    model = MODEL.with_values({"alignment": alignment, "resting": RESTING_DENSITIES[cohesion]})
    result = ca.simulate(DISC, PARAMETERS, model=model, days=DAYS, replicas=REPLICAS, maps="last", seed=SEED)
    ca.plots.plot_density_map(result, ax=ax)
    ax.set_title(f"Cohesion {cohesion}, alignment {alignment}", fontsize="medium")
    shapes = pd.DataFrame(map(shape_of, result.density_map.values[:, 0]))
    found = {name: f"{shapes[name].mean():,.0f} ± {shapes[name].sem():.0f}" for name in shapes}
    rows.append({"cohesion": cohesion, "alignment (1/d)": str(alignment)} | found)
save(figure, "fingers")
put_table("paper.md", "fingers", pd.DataFrame(rows))
