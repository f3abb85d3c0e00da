"""Names for the kinds of array that the detectors pass around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Bytes: TypeAlias = NDArray[np.uint8]
Scores: TypeAlias = NDArray[np.int8]
# A structured array, and one element of it. Their fields are beyond the type checker.
Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
