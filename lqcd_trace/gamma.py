"""Gamma matrices in the DeGrand-Rossi basis, numbered as in Chroma."""

from functools import reduce

import numpy as np

# gx, gy, gz, gt
GAMMA_MU = np.array(
    [
        [[0, 0, 0, 1j], [0, 0, 1j, 0], [0, -1j, 0, 0], [-1j, 0, 0, 0]],
        [[0, 0, 0, -1], [0, 0, 1, 0], [0, 1, 0, 0], [-1, 0, 0, 0]],
        [[0, 0, 1j, 0], [0, 0, 0, -1j], [-1j, 0, 0, 0], [0, 1j, 0, 0]],
        [[0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0]],
    ]
)

# GAMMAS[n] = gx^n0 gy^n1 gz^n2 gt^n3 for n = n0 + 2 n1 + 4 n2 + 8 n3
GAMMAS = np.array(
    [
        reduce(np.matmul, [GAMMA_MU[mu] for mu in range(4) if n >> mu & 1], np.eye(4, dtype=complex))
        for n in range(16)
    ]
)
