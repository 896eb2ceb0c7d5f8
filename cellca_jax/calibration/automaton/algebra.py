"""Linear algebra that the fits share."""

import numpy as np
import scipy.linalg

from cellca_jax.arrays import Floats


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """The thin one. LAPACK's quick way now and then fails on residuals, whose rank is not full."""
    try:
        left, strength, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        left, strength, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, strength, right
