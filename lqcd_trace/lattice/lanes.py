"""How many vectors a batch holds. Needs neither MPI nor the core."""

import numpy as np
from numpy.typing import DTypeLike

LINE_BYTES = 64


def lanes(real: DTypeLike) -> int:
    return LINE_BYTES // np.dtype(real).itemsize


BATCH = lanes(np.float32)


def chunks(count: int, size: int = BATCH) -> list[slice]:
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]
