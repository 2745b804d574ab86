"""One BLAS thread a rank, unless the user has chosen a number."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    if any(name in os.environ for name in (*_BLAS_VARIABLES, "OMP_NUM_THREADS")):
        yield
        return
    # threadpoolctl reaches the libraries that are loaded already, and the variables those that come later.
    os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        for name in _BLAS_VARIABLES:
            os.environ.pop(name, None)
