"""Signs that a table which holds a matrix holds more than was read."""

import itertools
import re
from collections.abc import Iterator, Sequence

from kwcirq.files import notes
from kwcirq.files.entries import shape_of
from kwcirq.files.numerals import is_number, is_quantity
from kwcirq.files.table import labels
from kwcirq.files.table.blocks import Block, is_size
from kwcirq.files.table.rows import Row
from kwcirq.files.text import SPACES, Line, is_comment


def check_diagonal(rows: Sequence[Row]) -> None:
    """Refuses a labelled triangle with a blank diagonal, which passes for a smaller one."""
    for top, header in enumerate(rows):
        if header.numbers and not any(labels.is_index(header.cells[k:]) for k in (0, 1)):
            continue
        body = labels.named_by(header, rows[top + 1 : top + 1 + len(header.cells)])
        n, names = len(body), [row.cells[0] for row in body]
        counts = [len(row.cells) - 1 if row.words in ([], [0]) else -1 for row in body]
        strict = n > 1 and list(range(n)) in (counts, counts[::-1]) and header.cells[-n:] == names
        # Numbers are surely labels only if they leave room for a corner.
        if strict and (not header.numbers or _start(header, -n) > _start(body[0], 0)):
            raise ValueError(
                f"The diagonal is missing on lines {body[0].line} to {body[-1].line}: they hold "
                f"only the entries between different variables. Add the variances."
            )


def _start(row: Row, cell: int) -> tuple[int, int]:
    return row.columns[cell], len(row.text) - len(row.text.lstrip())


def check_quantities(block: Block, rows: Sequence[Row]) -> None:
    """Refuses a larger matrix, some of whose entries were taken for labels or a title."""

    def numeric(row: Row, start: int) -> bool:
        return all(is_quantity(row.cells[i]) for i in row.words if i >= start)

    header, end = block.header, block.start + len(block.body)
    if header and block.labelled and _start(header, 0) > _start(block.body[0], 0):
        return  # An empty corner marks labels.
    for start in {0, int(block.labelled)}:  # with and without a column of labels
        above, below = (
            list(itertools.takewhile(lambda row, k=start: numeric(row, k), side))  # type: ignore[misc]
            for side in (reversed(rows[: block.start]), rows[end:])
        )
        run = [*reversed(above), *block.body, *below]
        odd = [(row, row.cells[i]) for row in run for i in row.words if i >= start]
        fits = shape_of([len(row.cells) - start for row in run])
        if odd and fits and (above or below) and all(numeric(row, start) for row in run):
            row, cell = odd[0]
            raise ValueError(
                f"{cell!r} on line {row.line} is not a plain number, though it stands in a "
                f"{len(run)} x {len(run)} matrix. Write it as a decimal or, if it is a label, "
                f"begin it with a letter."
            )


def cautions(
    block: Block, rows: Sequence[Row], around: Sequence[Line], text: str, delimiter: str
) -> Iterator[str]:
    """What may have been data among the labels, and among the lines `around` the matrix."""
    body, n = block.body, len(block.body)
    above = block.header.cells if block.header else []
    beside = [row.label for row in body] if block.labelled else []
    # A label that stands both above and beside the matrix is surely one.
    once = set(above) ^ set(beside)
    for row in [block.header] * bool(block.header) + list(body) * block.labelled:
        assert row is not None
        cells = row.cells if row is block.header else row.cells[:1]
        if odd := [cell for cell in cells if cell in once and _looks_like_entry(cell)]:
            yield f"{odd[0]!r} on line {row.line} is taken for a label, not for a number."
            break
    used = {row.line for row in rows[: block.start] if row is block.header or is_size(row, n)}
    yield from notes.skipped_numbers([x for x in around if x[0] not in used], delimiter)

    # A triangle is still one without its longest row, or without its diagonal.
    shape = "lower" if n == 1 else block.shape
    if shape == "full":
        return
    ends = (body[0].line - 1, body[-1].line + 1)
    tip, base = ends if shape == "lower" else ends[::-1]
    lost = dict(around).get(base, "")
    cells = re.split(r"[\s,;|]+", lost.strip())
    if is_comment(lost) and cells[0] != "#" and sum(map(bool, map(is_number, cells))) >= n > 1:
        yield f"Line {base} is taken for a comment, though it would fit the triangle as a row."
    lone = [row for row in rows if row.line == tip and len(row.cells) == 1 and not row.numbers]
    named = block.labelled and not block.header and lone
    blank = delimiter != SPACES and re.search(rf"^{re.escape(delimiter * n)}$", text, re.MULTILINE)
    if (named and not labels.is_title(lone[0], body[0], delimiter)) or (
        blank and not block.labelled and not block.header and body[0].text.count(delimiter) == n
    ):
        yield (
            f"If line {tip} is a row of the triangle, its diagonal is missing, and this is not the "
            f"{n} x {n} covariance that it is read as. Add the variances, or remove the line."
        )


def _looks_like_entry(cell: str) -> bool:
    return bool(is_quantity(cell) or (is_number(cell) and re.search("[.,]", cell)))
