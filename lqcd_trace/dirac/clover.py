"""The site-local part of the operator."""

from itertools import combinations

import numpy as np

from lqcd_trace.gamma import GAMMA_MU
from lqcd_trace.lattice.domain import Domain


def dagger(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def clover_leaves(domain: Domain, links: np.ndarray, mu: int, nu: int) -> np.ndarray:
    """Q_munu: the four plaquettes that touch each site in one plane."""
    first, second = links[mu], links[nu]
    ahead = first @ domain.shift(second, mu, +1) @ dagger(second @ domain.shift(first, nu, +1))
    # A leaf behind a site is the leaf ahead of its neighbour, carried along the link between them.
    pair = ahead + domain.shift(dagger(first) @ ahead @ first, mu, -1)
    return pair + domain.shift(dagger(second) @ pair @ second, nu, -1)


def clover_blocks(domain: Domain, links: np.ndarray, csw: float) -> np.ndarray:
    """The clover term as (sites, chirality, 6, 6); it is Hermitian and does not mix chiralities."""
    blocks = np.zeros((domain.sites, 2, 2, 3, 2, 3), complex)
    for mu, nu in combinations(range(4), 2) if csw else ():
        leaves = clover_leaves(domain, links, mu, nu)
        strength = -csw / 16 * (leaves - dagger(leaves))
        spin = GAMMA_MU[mu] @ GAMMA_MU[nu]
        for row, column in zip(*np.nonzero(spin), strict=True):
            blocks[:, row // 2, row % 2, :, column % 2, :] += spin[row, column] * strength
    return blocks.reshape(domain.sites, 2, 6, 6)
