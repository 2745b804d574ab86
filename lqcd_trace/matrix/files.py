"""Matrix Market and PETSc binary files, plain or gzipped, told apart by their content.

SciPy's reader takes both 1.5D+03 and 1,5 for other numbers without a word, and PETSc loads only files of
its own scalar and index types. So both formats are read here, strictly.
"""

import gzip
import io
import re
import zlib
from pathlib import Path

import numpy as np
from scipy import sparse

from lqcd_trace.errors import InputError

PETSC_MATRIX, PETSC_VECTOR = 1211216, 1211214
VALUE_COLUMNS = {"real": 1, "double": 1, "integer": 1, "complex": 2}
MIRRORS = {"general": None, "symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conj}


def read_matrix(path: Path) -> sparse.coo_matrix:
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
        for index_type in map(np.dtype, (">i4", ">i8")):
            if data.startswith(np.array(PETSC_MATRIX, index_type).tobytes()):
                return _petsc_binary(data, index_type)
        return _matrix_market(data.decode("utf-8-sig", errors="replace"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: {error}") from None


def check_square(rows: int, columns: int) -> None:
    if rows != columns or rows < 1:
        raise InputError(f"the matrix is {rows} x {columns}; only a square one has an inverse")


def _matrix_market(text: str) -> sparse.coo_matrix:
    banner = text[:200].partition("\n")[0].lower().split()
    if len(banner) != 5 or banner[:2] != ["%%matrixmarket", "matrix"]:
        raise InputError(
            "neither a PETSc binary matrix nor a Matrix Market file, whose first line reads like "
            "'%%MatrixMarket matrix coordinate real general'"
        )
    storage, field, symmetry = banner[2:]
    if field == "pattern":
        raise InputError("a pattern file gives the places of the entries but not their values")
    for word, known in ((storage, ["coordinate", "array"]), (field, VALUE_COLUMNS), (symmetry, MIRRORS)):
        if word not in known:
            raise InputError(f"the first line has {word!r} in the place of one of {', '.join(known)}")

    size_line, _, body = re.sub(r"(?m)^[ \t]*%.*", "", text).strip().partition("\n")
    index_columns = 2 if storage == "coordinate" else 0
    if not re.fullmatch(r"\d+\s+\d+\s+\d+\s*" if index_columns else r"\d+\s+\d+\s*", size_line):
        raise InputError(f"the line of sizes is malformed: {size_line[:60]!r}")
    size, columns, *stated = map(int, size_line.split())
    check_square(size, columns)
    mirror, skew = MIRRORS[symmetry], symmetry == "skew-symmetric"
    count = stated[0] if stated else size**2 if mirror is None else size * (size + 1) // 2 - skew * size

    table = _table(body, count, index_columns + VALUE_COLUMNS[field])
    values = table[:, -2] + 1j * table[:, -1] if field == "complex" else table[:, -1]
    if index_columns:
        row, column = _indices(table[:, :2], size)
    else:
        column, row = np.divmod(np.arange(count), size) if mirror is None else np.triu_indices(size, skew)
    if mirror is not None:
        off = row != column
        if (row < column).any() and (row > column).any():
            raise InputError(f"a {symmetry} file stores one triangle, but this has entries in both")
        if not np.allclose(mirror(values[~off]), values[~off], rtol=1e-12, atol=0, equal_nan=True):
            raise InputError(f"the diagonal is not that of a {symmetry} matrix")
        values = np.append(values, mirror(values[off]))
        row, column = np.append(row, column[off]), np.append(column, row[off])
    return sparse.coo_matrix((values, (row, column)), shape=(size, size))


def _table(body: str, count: int, width: int) -> np.ndarray:
    with_fortran_exponents = body.translate(str.maketrans("Dd", "ee"))
    try:
        table = np.loadtxt(io.StringIO(with_fortran_exponents), ndmin=2) if body else np.empty((0, width))
    except ValueError as error:
        raise InputError(f"malformed entry: {str(error).partition(';')[0]}") from None
    if table.shape != (count, width):
        raise InputError(
            f"the header announces {count} entries of {width} numbers, "
            f"but there are {len(table)} of {table.shape[1]}"
        )
    return table


def _indices(pairs: np.ndarray, size: int) -> np.ndarray:
    wrong = ((pairs != pairs.round()) | (pairs < 1) | (pairs > size)).any(axis=1)
    if wrong.any():
        row, column = pairs[wrong.argmax()]
        raise InputError(f"the entry ({row:g}, {column:g}) is not among the rows and columns 1 to {size}")
    return pairs.T.astype(np.int64) - 1


def _petsc_binary(data: bytes, index_type: np.dtype) -> sparse.coo_matrix:
    width = index_type.itemsize
    if len(data) < 4 * width:
        raise InputError("the PETSc header is cut short")
    _, size, columns, count = map(int, np.frombuffer(data, index_type, 4))
    check_square(size, columns)
    if count < 0:
        raise InputError("this is PETSc's native dense format; save the matrix in the default format")
    start = (4 + size + count) * width

    # The header does not name the scalar type. The values end with the file, or where its next object starts.
    endings = [b"", *(np.array(kind, index_type).tobytes() for kind in (PETSC_MATRIX, PETSC_VECTOR))]
    for scalar in map(np.dtype, (">f8", ">c16")):
        end = start + count * scalar.itemsize
        if end <= len(data) and data[end : end + width] in endings:
            break
    else:
        raise InputError(
            f"{len(data)} bytes do not fit {count} entries in double precision: is it cut short?"
        )
    lengths, column = np.split(
        np.frombuffer(data, index_type, size + count, 4 * width).astype(np.int64), [size]
    )
    if lengths.min() < 0 or lengths.sum() != count:
        raise InputError(f"the lengths of the rows do not add up to the header's {count} entries")
    values = np.frombuffer(data, scalar, count, start).astype(scalar.newbyteorder("="))
    return sparse.coo_matrix((values, (np.repeat(np.arange(size), lengths), column)), shape=(size, size))
