import numpy as np

from lqcd_trace.kernels.library import core, pointer
from lqcd_trace.lattice.noise import noise_vector, uniform


def test_philox_gives_its_published_answer():
    words, key, index = np.empty(4, np.uint32), np.zeros(3, np.uint32), np.zeros(1, np.int64)
    core.random_words(pointer(words), pointer(key), pointer(index), 1, 1)
    assert words.tolist() == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]


def test_noise_depends_on_key_and_index_alone():
    whole = noise_vector("z4", [1, "field", 0], np.arange(100))
    assert np.array_equal(noise_vector("z4", [1, "field", 0], np.array([70, 3])), whole[[70, 3]])
    assert not np.array_equal(noise_vector("z4", [1, "field", 1], np.arange(100)), whole)


def test_noise_has_the_right_moments():
    index = np.arange(10_000)
    z4, z2 = noise_vector("z4", [1], index), noise_vector("z2", [1], index)
    assert np.abs(z4.T.conj() @ z4 / len(index) - np.eye(12)).max() < 0.04
    assert np.abs(z4.T @ z4 / len(index)).max() < 0.04
    assert set(z2.ravel()) == {1, -1}
    assert abs(z2.mean()) < 0.01
    assert abs(uniform([1], index, 5).mean() - 0.5) < 0.005
