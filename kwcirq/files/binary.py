"""Binary files: NumPy's .npy is read, and the others are named."""

import io
import re
import tokenize

import numpy as np
from numpy.lib import format as npy

from kwcirq.files.entries import Entries, check_dimensions

_AS_CSV = "Save the matrix as CSV."
_AS_NPY = "Save the matrix alone with numpy.save, or as CSV."
_OTHERS = (
    (rb"PK\x03\x04.{26}[^\x00]{1,200}?\.npy", "a NumPy .npz archive", _AS_NPY),
    (rb"PK\x03\x04", "a workbook (.xlsx, .ods) or a ZIP archive", _AS_CSV),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook (.xls)", _AS_CSV),
    (rb"\x80[\x02-\x05]|\(lp0\n|\(dp0\n|c[\w.]+\n\w+\np0\n", "a pickle, never loaded", _AS_NPY),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "compressed", "Unpack it first."),
    (rb"MATLAB \d\.\d MAT-file|\x89HDF", "a MATLAB or HDF5 file", _AS_CSV),
    (rb"PAR1[\x00-\x1f]", "a Parquet file", _AS_CSV),
    (rb"%PDF-", "a PDF document", _AS_CSV),
)


def refuse_others(data: bytes) -> None:
    """Says what to save instead, if the data is in a well-known format that is not read."""
    for signature, kind, remedy in _OTHERS:
        if re.match(signature, data[:512], re.DOTALL):
            raise ValueError(f"The file is {kind}. {remedy}")


def is_npy(data: bytes) -> bool:
    """Whether the data begins as numpy.save writes it."""
    return data.startswith(npy.MAGIC_PREFIX)


def read_npy(data: bytes) -> Entries:
    """The matrix in a .npy file, whose header is checked before anything is loaded."""
    stream = io.BytesIO(data)
    try:
        first = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(stream)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError):
        raise ValueError(f"The .npy header is damaged. {_AS_NPY}") from None
    if dtype.kind not in "fiu":
        raise ValueError(
            f"The array holds {dtype.name}, not real numbers. Convert it with "
            f"numpy.asarray(matrix, dtype=float) and save it again."
        )
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 1:
        raise ValueError(
            f"The array has shape {shape}. Save a square matrix: numpy.diag(variances) for "
            f"independent variables, or numpy.cov(samples, rowvar=False) for samples."
        )
    n = shape[0]
    check_dimensions(n)
    size, held = n * n * dtype.itemsize, len(data) - stream.tell()
    if held != size:
        fault = "is cut short" if held < size else "holds more than one array"
        raise ValueError(f"The .npy file {fault}. {_AS_NPY}")
    flat = np.frombuffer(data, dtype, offset=stream.tell())
    values = flat.reshape((n, n), order="F" if fortran_order else "C").astype(float)
    epsilon = float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0

    def last_digits() -> np.ndarray:
        sigma = np.sqrt(np.diag(values))
        return 2 * epsilon * np.outer(sigma, sigma)

    return Entries(values, [f"row {i + 1}" for i in range(n)], None, last_digits)
