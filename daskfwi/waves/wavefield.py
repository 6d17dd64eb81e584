"""A wavefield kept between simulations, in memory or, when it is large, in a temporary file."""

import tempfile
import weakref

import numpy as np
from numpy.typing import DTypeLike, NDArray

from daskfwi.waves.simd import aligned_zeros

#: Bytes up to which a wavefield stays in memory, unless told otherwise.
DEFAULT_MEMORY = 2**30


class Wavefield:
    """Frames of the whole model. The field is `scale` times the stored values."""

    def __init__(
        self, count: int, size: int, dtype: DTypeLike, memory: int = DEFAULT_MEMORY
    ) -> None:
        self.count = count
        self.scale = 1.0
        self.spilled = count * size * np.dtype(dtype).itemsize > memory
        self._frames = aligned_zeros((0 if self.spilled else count, size), dtype)
        if self.spilled:
            # Plain reads and writes: the pages of a memory map would count as the worker's memory.
            self._file = tempfile.TemporaryFile(prefix="daskfwi-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def write(self, first: int, frames: NDArray) -> None:
        if self.spilled:
            self._file.seek(first * frames[0].nbytes)
            self._file.write(np.ascontiguousarray(frames).data)
        else:
            self._frames[first : first + len(frames)] = frames

    def read(self, first: int, stop: int) -> NDArray:
        if not self.spilled:
            return self._frames[first:stop]
        frames = aligned_zeros((stop - first, self._frames.shape[1]), self._frames.dtype)
        self._file.seek(first * frames[0].nbytes)
        self._file.readinto(frames.data)
        return frames
