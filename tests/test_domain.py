import numpy as np
import pytest

from lqcd_trace import InputError
from lqcd_trace.lattice.domain import Domain
from lqcd_trace.lattice.grid import choose_grid, fitting_grids


@pytest.mark.ranks(1, 3)
def test_shift_fetches_the_periodic_neighbour(comm):
    extents = (6, 3, 3, 6)
    for grid in fitting_grids(extents, comm.size):
        domain = Domain(comm, extents, grid)
        for mu in range(4):
            for step in (1, -1):
                expected = domain.coordinates.copy()
                expected[mu] = (expected[mu] + step) % extents[mu]
                assert np.array_equal(domain.shift(domain.coordinates, mu, step, axis=1), expected)


def test_the_default_grid_has_the_least_surface():
    assert choose_grid((8, 8, 8, 8), 2) == (1, 1, 1, 2)
    assert choose_grid((32, 4, 4, 8), 4) == (4, 1, 1, 1)


def test_an_impossible_grid_is_refused_with_some_that_work():
    with pytest.raises(InputError, match=r"these grids do: \[1, 1, 1, 2\]"):
        choose_grid((4, 4, 4, 8), 2, (1, 1, 3, 1))
    with pytest.raises(InputError, match="these counts can"):
        choose_grid((4, 4, 4, 8), 3)
