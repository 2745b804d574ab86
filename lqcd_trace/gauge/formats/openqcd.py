"""openQCD's exported configurations."""

import struct
from typing import BinaryIO

import numpy as np

from lqcd_trace.gauge.formats.header import Header, Stated, T, X, Y, Z
from lqcd_trace.lattice.grid import Extents


def parse(stream: BinaryIO, size: int, _: Extents | None) -> list[Header]:
    lt, lx, ly, lz, trace = struct.unpack("<4id", stream.read(24).ljust(24, b"\0"))
    header = Header(
        "openqcd",
        (lx, ly, lz, lt),
        24,
        np.dtype("<f8"),
        site_order=(T, X, Y, Z),
        link_order=(T, X, Y, Z),
        odd_sites_only=True,
        plaquette=Stated(trace / 3),
    )
    return [header] if header.fills(size) and not any(length % 2 for length in header.extents) else []
