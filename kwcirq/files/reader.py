"""Reading a covariance matrix from a file, whatever its format."""

import os
import warnings

import attrs
import numpy as np

from kwcirq.core import checks
from kwcirq.core.grid import read_only
from kwcirq.core.limits import DECIMALS
from kwcirq.files import binary, documents, table, text
from kwcirq.files.entries import validated

MAX_FILE_BYTES = 64 * 2**20


@attrs.frozen(eq=False)
class CovarianceFile:
    """What a file says of a Gaussian, in the file's own units.

    Attributes:
        covariance: The matrix: finite, exactly symmetric and positive definite.
        labels: The name of each variable as written, or None if the file has none.
        mean: The mean of each variable, or None if the file has none.
    """

    covariance: np.ndarray = attrs.field(converter=read_only)
    labels: tuple[str, ...] | None = None
    mean: np.ndarray | None = None


def read_covariance(
    path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None
) -> CovarianceFile:
    """Reads a covariance matrix from CSV, whitespace-separated text, JSON or .npy.

    The format is told from the contents. Text may have a title, comments, labels and only one
    triangle filled; what could be read in two ways is refused.

    Args:
        path: A file or pipe of at most 64 MiB.
        encoding: The encoding of text. By default UTF-8, UTF-16 and UTF-32 are recognised, and
            anything else is taken for Windows-1252.
        decimal: The decimal mark of a table, "point" or "comma". By default the numbers decide.

    Returns:
        A value with the attributes `covariance`, `labels` and `mean`.

    Raises:
        OSError: If the file cannot be read.
        ValueError: If it is too large or ambiguous, or holds no positive-definite matrix.

    Warns:
        UserWarning: If labels depend on a guessed code page, zeros are taken for an unfilled
            triangle, or a key of a JSON object is ignored.
    """
    if decimal is not None:
        checks.choice("decimal", decimal, DECIMALS)
    name = os.fsdecode(path)
    try:
        data = _contents(name)
        result = _parse(data, encoding, decimal)
    except OSError as error:
        folder = "It is a folder. Name a file in it." if os.path.isdir(name) else None
        cause = folder or f"{error.strerror}. Check the path."
        raise type(error)(f"{name}: {cause}") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    foreign = [label for label in result.labels or () if not label.isascii()]
    if foreign and encoding is None and not text.is_unicode(data):
        warnings.warn(
            f"{name} is not Unicode, and was read as Windows-1252. If the label {foreign[0]!r} is "
            f"wrong, give the encoding (such as --encoding cp1251).",
            stacklevel=2,
        )
    return result


def _contents(name: str) -> bytes:
    with open(name, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        data = bytearray()
        # A pipe has no size, so it is read only up to the limit.
        while max(size, len(data)) <= MAX_FILE_BYTES:
            if not (chunk := file.read(2**20)):
                return bytes(data)
            data += chunk
    raise ValueError(
        f"The file is past the limit of {MAX_FILE_BYTES // 2**20} MiB. Save the matrix as .npy, "
        f"or with fewer digits or variables."
    )


def _parse(data: bytes, encoding: str | None, decimal: str | None) -> CovarianceFile:
    if binary.is_npy(data):
        return CovarianceFile(validated(binary.read_npy(data)))
    binary.refuse_others(data)
    content = text.decode(data, encoding=encoding)
    for ending in ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029"):
        content = content.replace(ending, "\n")
    if not content or content.isspace():
        raise ValueError("The file is empty. Save a covariance matrix in it.")
    try:
        if documents.is_json(content):
            return CovarianceFile(*documents.read_json(content))
        entries = table.read_table(content, decimal)
    except ValueError as error:
        if encoding is None and not text.is_unicode(data):
            raise ValueError(f"{error} If the text is not Windows-1252, give --encoding.") from None
        raise
    return CovarianceFile(validated(entries), entries.labels)
