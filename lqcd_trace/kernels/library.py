"""Loads the build of the compiled core that suits this processor."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI

from lqcd_trace import kernels
from lqcd_trace.errors import InputError, RunError

_FASTEST_FIRST = ("avx512", "avx2", "portable")

ffi = FFI()
for _header in sorted(Path(__file__).parent.glob("*.h")):
    ffi.cdef(_header.read_text())


def _open(name: str) -> Any:
    for folder in kernels.__path__:
        if (path := Path(folder) / f"core_{name}.so").exists():
            # Unloading it at exit would unmap OpenMP's runtime under threads that still spin in it.
            return ffi.dlopen(str(path), os.RTLD_NOW | os.RTLD_NODELETE)
    raise RunError(
        f"the compiled core (core_{name}.so) is missing: run scripts/setup, or pip install the project"
    )


def usable_instruction_sets() -> tuple[str, ...]:
    """The builds that this processor can run, fastest first."""
    return _FASTEST_FIRST[_open("portable").missing_instruction_sets() :]


_usable = usable_instruction_sets()
INSTRUCTION_SET = os.environ.get("LQCD_TRACE_KERNELS") or _usable[0]
if INSTRUCTION_SET not in _usable:
    raise InputError(f"LQCD_TRACE_KERNELS is {INSTRUCTION_SET!r}; this processor runs {', '.join(_usable)}")
core = _open(INSTRUCTION_SET)
# OpenMP's own default is every core, for every rank.
if "OMP_NUM_THREADS" not in os.environ:
    core.set_threads(1)


def pointer(array: np.ndarray | None) -> Any:
    """The address of a contiguous array, valid while the array lives."""
    return ffi.NULL if array is None else ffi.from_buffer(array)
