"""DDalphaAMG's files, whose header and size are those of openQCD's."""

import struct
from typing import BinaryIO

import numpy as np

from lqcd_trace.gauge.formats.header import Header, Stated, T, X, Y, Z
from lqcd_trace.lattice.grid import Extents


def parse(stream: BinaryIO, size: int, _: Extents | None) -> list[Header]:
    head = stream.read(24).ljust(24, b"\0")
    for order in "<>":
        lt, lz, ly, lx, trace = struct.unpack(f"{order}4id", head)
        real = np.dtype(f"{order}f8")
        header = Header(
            "ddalphaamg", (lx, ly, lz, lt), 24, real, link_order=(T, Z, Y, X), plaquette=Stated(trace / 3)
        )
        if header.fills(size):
            return [header]
    return []
