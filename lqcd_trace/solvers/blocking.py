"""The multigrid's blocks and numbers of test vectors. Needs no MPI."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, prod

from lqcd_trace.errors import InputError
from lqcd_trace.lattice.grid import Extents, divisors, local_extents

# The largest coarsest system that is inverted densely.
DIRECT_SIZE = 2048
# The Krylov directions kept on the fine level and on a coarse one.
OUTER_STEPS, COARSE_STEPS = 8, 8
_BLOCK_LENGTHS = (4, 2)
_VECTORS = (24, 32)


@dataclass(frozen=True)
class Hierarchy:
    """One block and one number of test vectors for each coarse level."""

    blocks: tuple[Extents, ...]
    vectors: tuple[int, ...]


def _fitting_block(local: Extents, length: int) -> Extents:
    """Each side is the divisor nearest to `length`, and 1 only where nothing else divides."""
    return tuple(
        min(divisors(extent)[1:] or [1], key=lambda side: abs(log(side / length))) for extent in local
    )


def choose_hierarchy(
    extents: Extents,
    grid: Extents,
    blocks: Sequence[Sequence[int]] | None = None,
    vectors: Sequence[int] | None = None,
) -> Hierarchy:
    """Checks what the user gave, and chooses the rest."""
    if blocks and vectors and len(blocks) != len(vectors):
        raise InputError(
            f"multigrid.blocks has {len(blocks)} levels but multigrid.vectors has {len(vectors)}"
        )
    levels = len(blocks or vectors or ())
    local, components = local_extents(extents, grid), 12
    chosen_blocks: list[Extents] = []
    chosen_vectors: list[int] = []
    for level in range(levels or len(_BLOCK_LENGTHS)):
        fitting = _fitting_block(local, _BLOCK_LENGTHS[min(level, 1)])
        if (
            level
            and not levels
            and (prod(local) * prod(grid) * components <= DIRECT_SIZE or prod(fitting) < 4)
        ):
            break
        block = tuple(blocks[level]) if blocks else fitting
        if any(extent % side for extent, side in zip(local, block, strict=True)):
            raise InputError(
                f"multigrid.blocks: {list(block)} does not divide a rank's lattice {list(local)} on level "
                f"{level + 1} (process grid {list(grid)}); {list(fitting)} does"
            )
        room = prod(block) * components // 2
        count = vectors[level] if vectors else min(_VECTORS[min(level, 1)], max(room // 2, 1))
        if count > room:
            raise InputError(
                f"multigrid.vectors: a block {list(block)} on level {level + 1} has room for {room} vectors, "
                f"not {count}; take fewer vectors or a larger block"
            )
        chosen_blocks.append(block)
        chosen_vectors.append(count)
        local, components = local_extents(local, block), 2 * count
    return Hierarchy(tuple(chosen_blocks), tuple(chosen_vectors))
