"""Memory for state that compiled loops write over and over."""

from __future__ import annotations

import math

import numpy as np

from .filter import Samples

CACHE_LINE_BYTES = 64


def aligned_zeros(*shape: int) -> Samples:
    """Zeros that start on a cache line. A vector store across two lines takes twice as long."""
    size = math.prod(shape)
    spare = np.zeros(size + CACHE_LINE_BYTES // 8)
    return spare[-spare.ctypes.data % CACHE_LINE_BYTES // 8 :][:size].reshape(shape)
