"""The deflation space."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Modes:
    """Right singular vectors (k, sites, 12) and their singular values, ascending. The left ones are A v / sigma."""

    vectors: np.ndarray
    singular_values: np.ndarray
