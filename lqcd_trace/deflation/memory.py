"""The sizes that the search for triplets works with. Needs no MPI."""

from math import prod

import numpy as np

from lqcd_trace.errors import InputError
from lqcd_trace.lattice.grid import Extents
from lqcd_trace.lattice.lanes import BATCH

# Below this tolerance, found vectors are too coarse in single precision to keep later ones away from them.
TIGHT_TOLERANCE = 1e-4


def check_count(extents: Extents, count: int) -> None:
    most = 12 * prod(extents) // 2
    if count > most:
        raise InputError(
            f"deflation.vectors is {count}, but the lattice {list(extents)} allows at most {most}, half its dimension"
        )


def pool_size(count: int) -> int:
    """The wanted vectors and some spare ones above them, which open the gap that makes them converge."""
    return -(-(count + max(count // 4, BATCH)) // BATCH) * BATCH


def window_size(tolerance: float) -> int:
    """A wide window converges in fewer steps, which pays only where the starting vectors are far from good enough."""
    return 2 * BATCH if tolerance < 1e-3 else BATCH


def working_type(precision: str, tolerance: float) -> np.dtype:
    return np.dtype(np.complex64 if precision == "single" and tolerance >= TIGHT_TOLERANCE else np.complex128)


def peak_bytes(local_sites: int, count: int, precision: str, tolerance: float) -> int:
    if not count:
        return 0
    pool = pool_size(count) * working_type(precision, tolerance).itemsize
    # LOBPCG holds eleven blocks, and we hold three.
    windows = 14 * window_size(tolerance) * 16
    return 12 * local_sites * (pool + windows)
