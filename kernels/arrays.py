"""Array annotations, from which each kernel's one compiled signature is read."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Floats = Annotated[NDArray[np.float64], np.float64, 1]
Floats2 = Annotated[NDArray[np.float64], np.float64, 2]
Floats3 = Annotated[NDArray[np.float64], np.float64, 3]
Floats4 = Annotated[NDArray[np.float64], np.float64, 4]
Ints = Annotated[NDArray[np.int64], np.int64, 1]
Ints2 = Annotated[NDArray[np.int64], np.int64, 2]
Codes = Annotated[NDArray[np.int8], np.int8, 1]
# Unsigned, so that indexing with them needs no test for a negative index.
Rows = Annotated[NDArray[np.uint32], np.uint32, 1]
Rows2 = Annotated[NDArray[np.uint32], np.uint32, 2]
