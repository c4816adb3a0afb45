"""Matrix Market, as an array or by coordinates.

SciPy reads the header. The entries are read like any other list, which keeps their printed digits
and refuses a repeated entry, where `scipy.io.mmread` would add it up.
"""

import io
import re

import attrs
import numpy as np

from kwcirq.files import pairs
from kwcirq.files.base import Layout, Source
from kwcirq.files.entries import Entries, check_dimensions
from kwcirq.files.text import SPACES, comments

_BANNER = re.compile(r"\s*+%%?MatrixMarket\b(.*)", re.IGNORECASE)


def _read(source: Source) -> Entries:
    import scipy.io

    if not (banner := _BANNER.match(source.text)) or not source.head:
        raise ValueError("The file lacks the %%MatrixMarket line, or the sizes below it. Add them.")
    line, sizes = source.head[0]
    header = f"%%MatrixMarket {' '.join(banner[1].split())}\n{' '.join(sizes.split())}\n"
    try:
        n, columns, count, form, field, symmetry = scipy.io.mminfo(io.BytesIO(header.encode()))
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"The Matrix Market header, up to line {line}, is damaged ({str(error).rstrip('.')}). "
            f"Save the matrix again, as with scipy.io.mmwrite."
        ) from None
    if n != columns or n < 1 or field in ("complex", "pattern") or symmetry == "skew-symmetric":
        raise ValueError(
            f"The Matrix Market header gives a {n} x {columns} {field} {symmetry} matrix. Save a "
            f"covariance: square, real and symmetric."
        )
    check_dimensions(n)
    body = "".join(source.text.split("\n", line)[line:])
    cells = pairs.frame(body, line + 1, SPACES, 3 if form == "coordinate" else 1)
    if form == "coordinate":
        i, j = pairs.indices(cells[0], n), pairs.indices(cells[1], n)
    else:  # by columns, from the diagonal down if it is symmetric
        j, i = np.divmod(np.arange(n * n), n) if symmetry == "general" else np.triu_indices(n)
        count = len(i)
    if len(cells) != count:
        raise ValueError(
            f"The sizes on line {line} call for {count:,} entries, but {len(cells):,} follow. "
            f"Correct them, or get the whole file again."
        )
    entries = pairs.entries(i, j, n, None, cells.iloc[:, -1], source.decimal, sparse=True)
    if symmetry == "general" and form == "coordinate":  # No entry stands for its mirror image.
        listed = np.zeros((n, n), dtype=bool)
        listed[i, j] = True
        entries = attrs.evolve(entries, values=np.where(listed, entries.values, 0))
    return attrs.evolve(entries, notes=comments(source.text))


MATRIX_MARKET = Layout(lambda source: bool(_BANNER.match(source.text)), _read)
