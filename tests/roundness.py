"""How far the grid shows in the shape of a disc."""

import numpy as np
import pandas as pd

import cellca_jax as ca

HALF_WIDTH = 10  # Of a sector, in degrees.


def lead_of_axes(result, share=0.95):
    """The radius that holds this share of the cells near the axes, over that near the diagonals, less 1."""
    cells = pd.concat(ca.cell_table(result, replica=replica) for replica in result.replica.values)
    off_diagonal = abs(np.degrees(np.arctan2(cells.y_um, cells.x_um)) % 90 - 45)
    distance = np.hypot(cells.x_um, cells.y_um)
    along_axes, along_diagonals = (
        distance[off_diagonal > 45 - HALF_WIDTH],
        distance[off_diagonal < HALF_WIDTH],
    )
    return along_axes.quantile(share) / along_diagonals.quantile(share) - 1
