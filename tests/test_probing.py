import numpy as np
import pytest
from dense import hierarchical_vector

from lqcd_trace.estimator.displaced import choose_sublattices
from lqcd_trace.estimator.probing import Colouring, path_offset, signs, walsh_transform


def sites_of(extents):
    return np.array(np.unravel_index(np.arange(np.prod(extents)), extents, order="F"))


@pytest.mark.parametrize("extents", [(4, 4, 4, 8), (6, 3, 1, 5)])
def test_probing_vectors_follow_the_definition(extents):
    colouring = Colouring(extents)
    colours = colouring.colours(sites_of(extents), colouring.most_probes)
    assert len(set(colours)) == len(colours)
    for probe in (0, 1, 2, 21, 100, colouring.most_probes - 1):
        assert np.array_equal(signs(probe, colours), hierarchical_vector(extents, probe))


def test_the_walsh_transform_multiplies_by_the_probing_vectors():
    values = np.random.default_rng(1).random((100, 3)) * (1 + 2j)
    matrix = np.array([signs(probe, np.arange(100)) for probe in range(128)])
    assert np.allclose(walsh_transform(values, 128), matrix @ values)


@pytest.mark.parametrize(
    ("length", "probes", "distance"),
    [
        (16, 1, 1),
        (16, 2, 2),
        (16, 32, 4),
        (16, 40, 4),
        (16, 512, 8),
        (12, 512, 4),
        (6, 32, 2),
        (5, 2, 1),
        (4, 256, None),
    ],
)
def test_the_distance_of_hierarchical_probing(length, probes, distance):
    assert Colouring((length,) * 4).distance(probes, "0") == distance


@pytest.mark.parametrize("displaced", [False, True])
def test_the_distance_is_that_of_the_nearest_pair(displaced):
    extents, path = (6, 4, 5, 3), "+z+z-x"
    colouring = Colouring(extents, choose_sublattices(extents, (path,)) if displaced else [])
    sites, lengths = sites_of(extents), np.array(extents)[:, None, None]
    apart = (sites[:, :, None] + path_offset(path)[:, None, None] - sites[:, None]) % lengths
    steps = np.minimum(apart, lengths - apart).sum(axis=0)
    for probes in (1, 2, 8, 32, 128):
        colours = colouring.colours(sites, probes)
        pairs = (colours[:, None] == colours) & ~np.eye(len(colours), dtype=bool)
        assert colouring.distance(probes, path) == steps[pairs].min()


def test_the_displaced_colouring_clears_the_end_of_the_path():
    extents, path = (16, 16, 16, 16), "+z+z+z+z"
    assert Colouring(extents).distance(32, path) == 0
    assert Colouring(extents, choose_sublattices(extents, (path,))).distance(32, path) >= 4
