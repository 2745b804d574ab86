"""Between a rank's links and its part of a gauge file's data. Collective."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lqcd_trace.gauge.formats.header import Header, T, Z
from lqcd_trace.lattice.block_io import Block, BlockFile
from lqcd_trace.lattice.domain import Domain

# The data pass through in groups of time slices, so that memory holds the field only once.
SLAB_SITES = 2**16


def read_links(domain: Domain, path: Path, header: Header) -> tuple[np.ndarray, tuple[int, ...]]:
    """The links, and the format's checksum of the data if the header states one."""
    links = np.empty((4, *domain.local[::-1], 3, 3), np.complex128)
    backward = np.empty_like(links) if header.odd_sites_only else None
    to_our_axes = (4, *(header.site_order.index(mu) for mu in (3, 2, 1, 0)), 5, 6)
    directions, rows, parts = list(header.link_order), header.rows, []
    with BlockFile(domain.comm, path) as file:
        for times, block in _slabs(domain, header):
            stored = np.empty((*block.shape, 4 if backward is None else 8, rows, 6), header.real)
            file.transfer(header.offset, block, stored)
            parts.append(_partial_sums(domain, header, times, stored))
            matrices = stored.astype(np.float64, copy=False).view(np.complex128)
            if backward is not None:
                entry_of_z = (domain.origin[Z] + np.arange(domain.local[Z])) // 2 - block.start[3]
                matrices = matrices[:, :, :, entry_of_z]
                backward[directions, times] = matrices[..., 1::2, :, :].transpose(to_our_axes)
                matrices = matrices[..., ::2, :, :]
            links[directions, times, ..., :rows, :] = matrices.transpose(to_our_axes)
            if rows == 2:
                slab = links[:, times]
                slab[..., 2, :] = np.cross(slab[..., 0, :], slab[..., 1, :]).conj()
    links = links.reshape(4, -1, 3, 3)
    if backward is not None:
        # An even site's link is the backward link of the odd site ahead.
        even = domain.coordinates.sum(axis=0) % 2 == 0
        for mu in range(4):
            links[mu, even] = domain.shift(backward[mu].reshape(-1, 3, 3), mu, 1)[even]
    return links, _total(domain, header, parts)


def sums_as_stored(domain: Domain, header: Header, links: np.ndarray) -> tuple[int, ...]:
    """The checksum of what `write_links` will write."""
    slabs = _encoded(domain, header, links)
    return _total(
        domain, header, [_partial_sums(domain, header, times, stored) for times, _, stored in slabs]
    )


def write_links(domain: Domain, path: Path, header: Header, links: np.ndarray) -> None:
    """For a format of three rows in our own order of sites and directions."""
    with BlockFile(domain.comm, path, writing=True) as file:
        for _, block, stored in _encoded(domain, header, links):
            file.transfer(header.offset, block, stored)


def _encoded(domain: Domain, header: Header, links: np.ndarray) -> Iterator[tuple[slice, Block, np.ndarray]]:
    by_time = np.moveaxis(links.view(np.float64).reshape(4, domain.local[T], -1, 18), 0, 2)
    for times, block in _slabs(domain, header):
        yield times, block, np.ascontiguousarray(by_time[times], header.real)


def _slabs(domain: Domain, header: Header) -> Iterator[tuple[slice, Block]]:
    """Local time slices, and their place in the file. Time is every format's slowest axis."""
    whole, shape, start = (
        [values[mu] for mu in header.site_order] for values in (domain.extents, domain.local, domain.origin)
    )
    if header.odd_sites_only:
        whole[3], shape[3], start[3] = whole[3] // 2, (shape[3] + 1) // 2, start[3] // 2
    step = max(1, SLAB_SITES * shape[0] // domain.sites)
    for first in range(0, shape[0], step):
        count = min(step, shape[0] - first)
        yield slice(first, first + count), Block(whole, [count, *shape[1:]], [start[0] + first, *start[1:]])


def _partial_sums(domain: Domain, header: Header, times: slice, stored: np.ndarray) -> np.ndarray:
    if header.checksum is None:
        return np.zeros(0, np.uint32)
    index = domain.global_index.reshape(domain.local[T], -1)[times].ravel()
    words = stored.reshape(len(index), -1).view(f"{header.real.byteorder}u4")
    return header.checksum.of_sites(words, index)


def _total(domain: Domain, header: Header, parts: list[np.ndarray]) -> tuple[int, ...]:
    if header.checksum is None:
        return ()
    return header.checksum.total([part for of_rank in domain.comm.allgather(parts) for part in of_rank])
