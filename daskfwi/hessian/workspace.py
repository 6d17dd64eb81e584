"""Memory that each thread uses again: touching fresh pages would cost more than filling them."""

import math
import threading

import numpy as np
from numpy.typing import NDArray

from daskfwi.waves.simd import aligned_zeros


class Workspace(threading.local):
    """Room for one array in each thread."""

    memory: NDArray = np.zeros(0, np.uint8)

    def array(self, shape: tuple[int, ...], dtype: np.dtype) -> NDArray:
        """Return an aligned array of any values, which is valid until this thread calls again."""
        size = math.prod(shape) * dtype.itemsize
        if len(self.memory) < size:
            self.memory = aligned_zeros(size, np.uint8)
        return self.memory[:size].view(dtype).reshape(shape)
