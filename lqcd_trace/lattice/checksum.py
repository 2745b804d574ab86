"""A checksum of a distributed field that does not depend on the process grid."""

import numpy as np

from lqcd_trace.kernels.library import core, pointer
from lqcd_trace.lattice.domain import Domain


def checksum(domain: Domain, field: np.ndarray, seed: int) -> int:
    """64 bits from the bytes of a field (sites, ...) that has a multiple of 8 bytes a site. Collective."""
    data = np.ascontiguousarray(field)
    index = np.ascontiguousarray(domain.global_index, np.int64)
    part = core.sum_site_hashes(pointer(data), data[0].nbytes // 8, pointer(index), domain.sites, seed)
    # In halves, because MPI does not promise that a sum wraps around.
    high, low = domain.sum(np.array(divmod(part, 2**32), np.int64)).tolist()
    return (high * 2**32 + low) % 2**64
