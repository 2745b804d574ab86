"""Process grids. Every tuple of four is x, y, z, t. Needs no MPI."""

from itertools import product
from math import prod

from lqcd_trace.errors import InputError

Extents = tuple[int, ...]


def divisors(n: int) -> list[int]:
    return [d for d in range(1, n + 1) if n % d == 0]


def local_extents(extents: Extents, grid: Extents) -> Extents:
    return tuple(length // parts for length, parts in zip(extents, grid, strict=True))


def fitting_grids(extents: Extents, ranks: int) -> list[Extents]:
    """All grids of `ranks` ranks that divide the lattice, those with the least surface first."""

    def cost(grid: Extents) -> tuple[int, int, Extents]:
        local = local_extents(extents, grid)
        surface = sum(prod(local) // length for length, parts in zip(local, grid, strict=True) if parts > 1)
        # Ties go to even local extents, which multigrid blocks divide, and then to cuts in t.
        return surface, sum(length % 2 for length in local), grid

    return sorted((grid for grid in product(*map(divisors, extents)) if prod(grid) == ranks), key=cost)


def choose_grid(extents: Extents, ranks: int, wanted: Extents | None = None) -> Extents:
    """The wanted grid if it can work, or else, if none is wanted, the one with the least surface."""
    grids = fitting_grids(extents, ranks)
    if not grids:
        counts = divisors(prod(extents))
        nearest = sorted(sorted(counts, key=lambda count: abs(count - ranks))[:4])
        raise InputError(
            f"{ranks} ranks cannot divide the lattice {list(extents)}; these counts can: {nearest}"
        )
    if wanted is None:
        return grids[0]
    if tuple(wanted) not in grids:
        examples = ", ".join(str(list(grid)) for grid in grids[:4])
        raise InputError(
            f"parallel.grid {list(wanted)} does not divide the lattice {list(extents)} among {ranks} ranks; "
            f"these grids do: {examples}"
        )
    return tuple(wanted)
