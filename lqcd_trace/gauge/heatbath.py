"""Quenched gauge fields with the Wilson action."""

from itertools import product
from math import isfinite

import numpy as np

from lqcd_trace.errors import InputError
from lqcd_trace.gauge.field import GaugeField, unit_links
from lqcd_trace.gauge.halo import HaloLinks
from lqcd_trace.kernels.library import core, pointer
from lqcd_trace.lattice.domain import Domain
from lqcd_trace.lattice.noise import key_words
from lqcd_trace.progress import Tick, no_tick


def generate(domain: Domain, beta: float, sweeps: int, seed: int, tick: Tick = no_tick) -> GaugeField:
    """The unit field after `sweeps` sweeps, each a heatbath pass and an overrelaxation pass. Collective.

    The links are the same, bit for bit, on any process grid and any processor. Stored runs are resumed on
    them, so they must stay the same in every release too.
    """
    if min(domain.extents) < 2:
        raise InputError(f"the heatbath needs extents of at least 2, not {list(domain.extents)}")
    if not (isfinite(beta) and beta >= 0):
        raise InputError(f"the heatbath needs a finite beta of at least 0, not {beta}")
    halo = HaloLinks(domain, unit_links(domain))
    classes = [(halo.own_sites[chosen], domain.global_index[chosen]) for chosen in _colour_classes(domain)]
    for sweep in range(sweeps):
        for mu, (sites, index) in product(range(4), classes):
            key = key_words(("heatbath", seed, sweep, mu))
            core.su3_heatbath(*halo.arguments(mu, sites), beta, pointer(key), pointer(index))
            halo.exchange(mu)
        for mu, (sites, _) in product(range(4), classes):
            core.su3_overrelax(*halo.arguments(mu, sites))
            halo.exchange(mu)
        tick("heatbath", sweep + 1, sweeps)
    return GaugeField(domain, halo.links.take(halo.own_sites, axis=1))


def _colour_classes(domain: Domain) -> list[np.ndarray]:
    """Masks of sites of which no two are neighbours: even and odd, or three classes if an extent is odd."""
    extents = np.array(domain.extents)[:, None]
    seam = (extents % 2 == 1) & (domain.coordinates == extents - 1)
    count = 3 if (extents % 2).any() else 2
    colours = np.where(seam, 2, domain.coordinates % 2).sum(axis=0) % count
    return [colours == colour for colour in range(count)]
