"""The operator in plain NumPy, written as its formula reads. Tests hold the compiled one against it."""

from itertools import combinations

import numpy as np

from lqcd_trace.dirac.clover import clover_leaves, dagger
from lqcd_trace.gamma import GAMMA_MU
from lqcd_trace.lattice.domain import Domain


def _act(spin: np.ndarray, colour: np.ndarray, psi: np.ndarray) -> np.ndarray:
    return np.einsum("st,xab,nxtb->nxsa", spin, colour, psi, optimize=True)


def apply_reference(
    domain: Domain, links: np.ndarray, mass: float, csw: float, vectors: np.ndarray
) -> np.ndarray:
    psi = vectors.reshape(len(vectors), domain.sites, 4, 3)
    result = (4 + mass) * psi
    for mu, nu in combinations(range(4), 2):
        leaves = clover_leaves(domain, links, mu, nu)
        result -= csw / 16 * _act(GAMMA_MU[mu] @ GAMMA_MU[nu], leaves - dagger(leaves), psi)
    for mu in range(4):
        result -= _act(np.eye(4) - GAMMA_MU[mu], links[mu], domain.shift(psi, mu, +1, axis=1)) / 2
        result -= domain.shift(_act(np.eye(4) + GAMMA_MU[mu], dagger(links[mu]), psi), mu, -1, axis=1) / 2
    return result.reshape(vectors.shape)
