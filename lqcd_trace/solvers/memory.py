"""A rank's memory for the operator, the multigrid and the solver. Needs no MPI."""

from math import prod

from lqcd_trace.lattice.grid import Extents
from lqcd_trace.solvers.blocking import COARSE_STEPS, DIRECT_SIZE, OUTER_STEPS, Hierarchy, coarse_local

# One component of one site of a batch, in either precision.
_ENTRY = 128


def solver_bytes(local_extents: Extents, hierarchy: Hierarchy) -> int:
    sites = prod(local_extents)
    # Links both ways, the clover term and its inverse, in both precisions; and the index tables.
    total = sites * (8 * 18 * 12 + 72 * 16 + 100)
    # Sources, solutions and scratch in double, and scratch in single.
    total += sites * 12 * _ENTRY * 8
    components, steps = 12, OUTER_STEPS
    for block, vectors in zip(hierarchy.blocks, hierarchy.vectors, strict=True):
        total += sites * components * (_ENTRY * (steps + 1) + 8 * vectors)
        local_extents = coarse_local(local_extents, block)
        sites, components, steps = prod(local_extents), 2 * vectors, COARSE_STEPS
        total += sites * 10 * components**2 * 8
    return total + 8 * min(sites * components, DIRECT_SIZE) ** 2
