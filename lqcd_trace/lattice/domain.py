"""One rank's block of the lattice.

A field has an axis of local sites, numbered x + lx (y + ly (z + lz t)). Links are complex (4, sites, 3, 3),
and a set of quark vectors is complex (vectors, sites, 12) with the entry 3 spin + colour.
"""

from functools import cached_property
from math import prod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lqcd_trace.lattice.grid import Extents, choose_grid, local_extents

# Importing mpi4py's MPI starts it, and one rank can do without (see `ranks.OneRank`).
if TYPE_CHECKING:
    from mpi4py import MPI


class Domain:
    """The sites that this rank owns. Methods that communicate are collective.

    A lattice with fewer sites than there are ranks is held in several copies. `comm` is then that of one copy,
    and `all_copies` has the ranks of them all.
    """

    def __init__(
        self,
        comm: "MPI.Intracomm",
        extents: Extents,
        grid: Extents | None = None,
        all_copies: "MPI.Intracomm | None" = None,
    ) -> None:
        self.comm = comm
        self.all_copies = comm if all_copies is None else all_copies
        self.extents = tuple(extents)
        self.grid = choose_grid(self.extents, comm.size, grid)
        self.local = local_extents(self.extents, self.grid)
        self.position = tuple(int(p) for p in np.unravel_index(comm.rank, self.grid, order="F"))
        self.origin = tuple(p * length for p, length in zip(self.position, self.local, strict=True))
        self.sites = prod(self.local)
        self.global_sites = prod(self.extents)

    @cached_property
    def coordinates(self) -> np.ndarray:
        """Global x, y, z, t of the local sites, as (4, sites)."""
        local = np.array(np.unravel_index(np.arange(self.sites), self.local, order="F"))
        return local + np.array(self.origin)[:, None]

    @cached_property
    def global_index(self) -> np.ndarray:
        return np.ravel_multi_index(tuple(self.coordinates), self.extents, order="F")

    def neighbour_rank(self, mu: int, step: int) -> int:
        position = list(self.position)
        position[mu] += step
        return int(np.ravel_multi_index(position, self.grid, mode="wrap", order="F"))

    def shift(self, field: np.ndarray, mu: int, step: int, axis: int = 0) -> np.ndarray:
        """The periodic field x -> field(x + step mu), for step +1 or -1; `axis` is that of the sites."""
        blocked = field.reshape(field.shape[:axis] + self.local[::-1] + field.shape[axis + 1 :])
        along = axis + 3 - mu
        shifted = np.roll(blocked, -step, along)
        if self.grid[mu] > 1:
            wrapped = np.moveaxis(shifted, along, 0)[-1 if step > 0 else 0]
            face = np.ascontiguousarray(wrapped)
            self.comm.Sendrecv_replace(
                face.view(np.uint8), dest=self.neighbour_rank(mu, -step), source=self.neighbour_rank(mu, step)
            )
            wrapped[...] = face
        return shifted.reshape(field.shape)

    def sum(self, values: ArrayLike) -> np.ndarray:
        """The sum over ranks, entry by entry, on every rank."""
        total = np.array(values, order="C")
        # Over all copies, so that rounding cannot make them take different turns.
        if self.all_copies.size > 1:
            self.all_copies.Allreduce(total.copy(), total)
        copies = self.all_copies.size // self.comm.size
        return total if copies == 1 else total / copies

    def agree(self, values: np.ndarray) -> np.ndarray:
        """Rank 0's copy of an array that every rank computed: LAPACK may round differently on another node."""
        values = np.ascontiguousarray(values)
        self.all_copies.Bcast(values)
        return values
