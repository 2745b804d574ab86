"""The exchange of faces between ranks: one message a direction for a whole batch."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from lqcd_trace.lattice.batch import new_batch
from lqcd_trace.lattice.layout import DIRECTIONS, Layout, Sites


class Halo:
    """`buffer` holds the values that the negative entries of `layout.neighbours` refer to."""

    def __init__(self, layout: Layout, components: int, real: DTypeLike) -> None:
        self._comm = layout.domain.comm
        self.buffer = new_batch(sum(map(len, layout.faces.values())), components, real=real)
        outbox = new_batch(*self.buffer.shape[:2], real=real)
        self._sends: dict[Sites, list[tuple[int, int, np.ndarray, np.ndarray]]] = {
            sites: [] for sites in Sites
        }
        self._receives: dict[Sites, list[tuple[int, int, np.ndarray]]] = {sites: [] for sites in Sites}
        first = 0
        for direction, face in layout.faces.items():
            mu, step = DIRECTIONS[direction]
            ahead, behind = layout.domain.neighbour_rank(mu, step), layout.domain.neighbour_rank(mu, -step)
            for sites in Sites:
                sent = np.flatnonzero(layout.holds(sites, face))
                if len(sent):
                    self._sends[sites].append(
                        (direction, behind, face[sent], outbox[first + sent[0] :][: len(sent)])
                    )
                served = np.flatnonzero(layout.holds(layout.opposite(sites), layout.receivers[direction]))
                if len(served):
                    self._receives[sites].append(
                        (direction, ahead, self.buffer[first + served[0] :][: len(served)])
                    )
            first += len(face)

    def start(
        self, sites: Sites, directions: int, fill: Callable[[np.ndarray, np.ndarray, int], None]
    ) -> list[MPI.Request]:
        """Begins to exchange the values on `sites`, for a bit mask of directions.

        fill(message, face, direction) writes what the neighbour needs from the sites of a face.
        """
        requests = [
            self._comm.Irecv(message, rank, direction)
            for direction, rank, message in self._receives[sites]
            if directions >> direction & 1
        ]
        for direction, rank, face, message in self._sends[sites]:
            if directions >> direction & 1:
                fill(message, face, direction)
                requests.append(self._comm.Isend(message, rank, direction))
        return requests
