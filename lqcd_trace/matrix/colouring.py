"""Probing vectors for a matrix without a lattice, from a colouring of its graph."""

from collections import deque
from itertools import islice

import numpy as np
from scipy import sparse


def colour_graph(matrix: sparse.csr_matrix, count: int) -> np.ndarray:
    """Greedily gives each row the one of `count` colours that is farthest from it, or else the least used."""
    graph = (abs(matrix) + abs(matrix).T).tocsr()
    starts, neighbours = graph.indptr.tolist(), graph.indices.tolist()
    colours = [-1] * matrix.shape[0]
    uses = [0] * count
    for row in range(len(colours) if count > 1 else 0):
        free = set(range(count))
        queue, seen = deque([row]), {row}
        while queue and len(free) > 1:
            vertex = queue.popleft()
            free.discard(colours[vertex])
            # The limit keeps the search local in a graph with dense rows.
            room = max(0, 64 * count - len(seen))
            new = list(
                islice((n for n in neighbours[starts[vertex] : starts[vertex + 1]] if n not in seen), room)
            )
            queue.extend(new)
            seen.update(new)
        colours[row] = min(free, key=uses.__getitem__)
        uses[colours[row]] += 1
    return np.maximum(colours, 0)


def probing_vectors(colours: np.ndarray, count: int, which: np.ndarray) -> np.ndarray:
    """Fourier modes of the colour, as columns. All `count` cancel the entries between unlike colours.

    The first is constant. Where `count` is a power of two, the first 2^m tell the colours apart modulo 2^m.
    """
    frequencies = np.argsort(-np.gcd(np.arange(count), count), kind="stable")[which]
    return np.exp(2j * np.pi / count * (np.outer(colours, frequencies) % count))
