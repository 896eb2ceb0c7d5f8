"""Names for the kinds of NumPy arrays that all layers pass around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Mask = NDArray[np.bool_]
Stored = NDArray[Any]  # From or for a file, where the name says what type it has.
Named = dict[str, Stored]
