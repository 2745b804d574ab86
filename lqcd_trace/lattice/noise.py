"""Random numbers as a function of a key and the global site index, so that no process grid changes them.

Stored runs are extended with these numbers: they must stay the same in every release.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

from lqcd_trace.kernels.library import core, pointer

Key = Sequence[int | str]

_ROOTS_OF_UNITY = {"z4": np.array([1, 1j, -1, -1j]), "z2": np.array([1, -1, 1, -1], dtype=complex)}


def key_words(key: Key) -> np.ndarray:
    """The three uint32 that select a key's Philox stream."""
    digest = hashlib.sha256("/".join(map(str, key)).encode()).digest()
    return np.frombuffer(digest, "<u4", count=3).astype(np.uint32)


def random_words(key: Key, index: np.ndarray, count: int) -> np.ndarray:
    """`count` uint32 for each index."""
    blocks = -(-count // 4)
    words = np.empty((len(index), 4 * blocks), np.uint32)
    stream, counters = key_words(key), np.ascontiguousarray(index, np.int64)
    core.random_words(pointer(words), pointer(stream), pointer(counters), len(index), blocks)
    return words[:, :count]


def uniform(key: Key, index: np.ndarray, count: int) -> np.ndarray:
    """`count` numbers in the open interval (0, 1) for each index."""
    return (random_words(key, index, count) + 0.5) / 2.0**32


def noise_vector(kind: str, key: Key, index: np.ndarray, count: int = 12) -> np.ndarray:
    """`count` entries of "z4" or "z2" noise for each index."""
    return _ROOTS_OF_UNITY[kind][random_words(key, index, count) >> 30]
