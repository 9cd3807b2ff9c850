"""Names for the kinds of array that the numerical code passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# Indices for compiled loops, which then need not allow for one that counts from the end.
Slots = NDArray[np.uint32]
