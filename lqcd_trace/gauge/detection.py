"""Telling a gauge file's format from its content. Reads little, and imports no MPI."""

import stat
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lqcd_trace.gauge.formats import ddalphaamg, hirep, lime, milc, nersc, openqcd
from lqcd_trace.gauge.formats.header import PLAQUETTE_TOLERANCE, Header, Refusal
from lqcd_trace.lattice.grid import Extents

_IN_ORDER_OF_TESTING = ((nersc,), (lime,), (milc,), (openqcd, ddalphaamg), (hirep,))
_OTHER_FILES = {
    b"\x1f\x8b": "it is compressed with gzip: unpack it first",
    b"version https://git-lfs": "it is a Git LFS pointer, not the file itself",
}
_SAMPLED_PLAQUETTES = 128
# Six standard deviations of the difference of two such samples, for random links.
_DECISIVE = 0.18


def decodings(path: Path, extents: Extents | None = None) -> list[Header]:
    """The ways in which the file may be meant, likeliest first. `extents`, if given, must be the file's."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise Refusal("it is not a regular file")
        with open(path, "rb") as stream:
            headers = _parse(stream, status.st_size, extents)
    except OSError as error:
        raise Refusal(f"cannot read it: {error.strerror}") from None
    if fitting := [header for header in headers if extents in (None, header.extents)]:
        return fitting
    raise Refusal(
        f"its extents are {list(headers[0].extents)}, "
        f"but gauge.extents or --extents gives {list(extents or ())}",
        **headers[0].facts,
    )


def _parse(stream: BinaryIO, size: int, extents: Extents | None) -> list[Header]:
    for alike in _IN_ORDER_OF_TESTING:
        headers = []
        for module in alike:
            stream.seek(0)
            headers += module.parse(stream, size, extents)
        if len({header.format for header in headers}) > 1:
            return _by_sampled_plaquette(stream, headers, extents)
        if headers:
            return headers
    stream.seek(0)
    start = stream.read(32)
    for magic, cause in _OTHER_FILES.items():
        if start.startswith(magic):
            raise Refusal(cause)
    raise Refusal(
        f"it is not NERSC, ILDG, SciDAC or MILC, nor do its {size} bytes suit an openQCD, DDalphaAMG or "
        "HiRep header: it is cut short, or has another format"
    )


def _by_sampled_plaquette(stream: BinaryIO, headers: list[Header], extents: Extents | None) -> list[Header]:
    """openQCD or DDalphaAMG? They order the extents differently, so even `plan` has to know."""
    misses = {header: _plaquette_miss(stream, header) for header in headers}
    best, other = sorted(headers, key=misses.__getitem__)
    if misses[other] < PLAQUETTE_TOLERANCE and best.extents != other.extents and extents is None:
        raise Refusal(
            f"its links suit both {best.format} with extents {list(best.extents)} and {other.format} with "
            f"{list(other.extents)}: choose by gauge.extents in the run file, or with --extents"
        )
    return [best] if misses[other] > misses[best] + _DECISIVE else [best, other]


def _plaquette_miss(stream: BinaryIO, header: Header) -> float:
    def link(mu: int, site: np.ndarray) -> np.ndarray:
        slot = header.link_order.index(mu)
        if header.odd_sites_only:
            even = int(site.sum() % 2 == 0)
            site, slot = site + even * steps[mu], 2 * slot + even
        order = list(header.site_order)
        number = int(np.ravel_multi_index(tuple(site[order]), [header.extents[nu] for nu in order], "wrap"))
        stream.seek(header.offset + 144 * (slot + (number // 2 * 8 if header.odd_sites_only else number * 4)))
        return np.frombuffer(stream.read(144), header.real).astype(float).view(complex).reshape(3, 3)

    steps, random, total = np.eye(4, dtype=int), np.random.default_rng(0), 0.0
    with np.errstate(all="ignore"):
        for _ in range(_SAMPLED_PLAQUETTES):
            x, (mu, nu) = random.integers(header.extents), random.permutation(4)[:2]
            total += np.vdot(
                link(nu, x) @ link(mu, x + steps[nu]), link(mu, x) @ link(nu, x + steps[mu])
            ).real
        miss = abs(total / (3 * _SAMPLED_PLAQUETTES) - header.facts["stated_plaquette"])
    return miss if np.isfinite(miss) else np.inf
