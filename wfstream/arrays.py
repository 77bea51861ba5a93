"""Names for the types of NumPy array that pass between modules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Records = NDArray[Any]  # an array whose dtype has named fields
Record = Any  # one element of such an array
