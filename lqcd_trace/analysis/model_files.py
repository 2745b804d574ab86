"""The user's own spectra and triplets."""

import re
import zipfile
from pathlib import Path

import numpy as np

from lqcd_trace.errors import InputError


def read_values(path: Path) -> np.ndarray:
    """Numbers between spaces or line ends; a comma may follow each, and # starts a comment."""
    try:
        text = path.read_text("utf-8-sig")
        words = re.sub(r"#.*|,(?=\s|$)", " ", text).split()
        return np.array([float(word.lower().replace("d", "e")) for word in words])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not a list of numbers, one a line: {str(error)[:100]}") from None


def read_triplets(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        with np.load(path) as arrays:
            return arrays["left"], arrays["values"], arrays["right"]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is not an .npz file with the arrays left, values and right") from None


def inverted(values: np.ndarray) -> np.ndarray:
    if not values.all():
        raise InputError("one of the values is 0, so the matrix has no inverse; was --direct meant?")
    return 1 / values
