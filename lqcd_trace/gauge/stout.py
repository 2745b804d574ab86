"""Stout smearing (Morningstar and Peardon) in all four directions."""

import numpy as np

from lqcd_trace.gauge.halo import HaloLinks
from lqcd_trace.kernels.library import core, pointer
from lqcd_trace.lattice.domain import Domain
from lqcd_trace.progress import Tick, no_tick


def smear(domain: Domain, links: np.ndarray, steps: int, rho: float, tick: Tick = no_tick) -> np.ndarray:
    """The links after `steps` steps; those given do not change. Collective."""
    for step in range(steps):
        halo = HaloLinks(domain, links)
        links = np.empty(links.shape, np.complex128)
        for mu in range(4):
            core.su3_stout(pointer(links[mu]), *halo.arguments(mu, halo.own_sites), rho)
        tick("smearing", step + 1, steps)
    return links
