"""Finding the matrix and its labels among the rows of a table."""

import itertools
import re
from collections.abc import Sequence

import attrs

from kwcirq.files.entries import shape_of
from kwcirq.files.numerals import is_number
from kwcirq.files.table import faults, labels
from kwcirq.files.table.rows import Row
from kwcirq.files.text import SPACES


@attrs.frozen
class Block:
    """The rows from `start` that hold a matrix, and what stands above and beside them."""

    start: int
    body: Sequence[Row]
    labelled: bool
    shape: str
    header: Row | None = None
    names: Sequence[str] | None = None


def find(rows: Sequence[Row], delimiter: str) -> Block:
    """The one matrix among the rows."""
    return _labelled_twice(rows, delimiter) or _labelled_at_most_once(rows, delimiter)


def _labelled_twice(rows: Sequence[Row], delimiter: str) -> Block | None:
    """A matrix with the same labels above and beside it, which may be any text."""
    widest = max(range(len(rows)), key=lambda i: rows[i].numbers, default=-1)
    for top, header in enumerate(rows[: widest + 2]):
        # Units, or the name of pandas' index, may come between the header and the matrix.
        between = top + 1 < len(rows) and not rows[top + 1].numbers
        start = top + 1 + between
        body = labels.named_by(header, rows[start : start + len(header.cells)])
        names = labels.matching_header(header, body, delimiter) if body else None
        if names and (shape := _shape(body, True, delimiter)):
            block = Block(start, body, True, shape, header, names)
            _check_rest(block, rows, delimiter)
            return block
    return None


def _labelled_at_most_once(rows: Sequence[Row], delimiter: str) -> Block:
    """A matrix whose first column is numbers or labels, whichever accounts for every row."""
    errors = {}
    for labelled in (False, True):
        try:
            block = _with_names(_find(rows, labelled, delimiter), rows, delimiter)
            _check_rest(block, rows, delimiter)
        except ValueError as error:
            errors[labelled] = error
        else:
            return block
    raise errors[faults.mostly_labelled(rows)]


def _find(rows: Sequence[Row], labelled: bool, delimiter: str) -> Block:
    """The run of rows that makes a square or a triangle as wide as the widest row."""
    counts = [len(row.entries(labelled)) for row in rows]
    n = max(counts, default=0)
    blocks = []
    for start in range(len(rows) - n + 1) if n else ():
        if counts[start] in (1, n) and shape_of(counts[start : start + n]):
            body = rows[start : start + n]
            if shape := _shape(body, labelled, delimiter):
                blocks.append(Block(start, body, labelled, shape))
    # More squares than one extra row or a second matrix would make: these are samples.
    squares = sum(block.shape == "full" for block in blocks)
    samples = n > 1 and squares > 2 and squares != n + 1
    if squares > 1 and n > 2:
        symmetric = [x for x in blocks if faults.is_symmetric([r.cells[-n:] for r in x.body])]
        above = [rows[x.start - 1].cells for x in blocks if x.start]
        if len(symmetric) == 1 and (samples or not any(map(labels.is_index, above))):
            start = symmetric[0].start
            extra = blocks[0].start if blocks[0].start < start else start + n
            raise faults.outside(rows[extra], symmetric[0].body)
    if not blocks or samples:
        raise faults.no_matrix(rows, labelled, delimiter)

    def merit(block: Block) -> tuple[bool, bool]:
        above = rows[block.start - 1].cells if block.start else []
        return len(above) == n and labels.is_index(above), block.shape == "full"

    best = max(blocks, key=merit)
    for rival in blocks:
        if rival is not best and merit(rival) == merit(best):
            if n == 1:
                raise faults.no_matrix(rows, labelled, delimiter)
            raise faults.outside(rows[max(rival.start, best.start + n)], best.body)
    return best


def _shape(body: Sequence[Row], labelled: bool, delimiter: str) -> str | None:
    """The shape of the rows' numbers, unless empty cells say that some are missing."""
    entries = [row.entries(labelled) for row in body]
    shape = shape_of([len(cells) for cells in entries])
    if shape is None or shape == "full":
        return shape
    columns = [list(row.columns[-len(cells) :]) for row, cells in zip(body, entries, strict=True)]
    widest = max(columns, key=len)
    left = all(row == widest[: len(row)] for row in columns)
    right = all(row == widest[-len(row) :] for row in columns)
    if delimiter != SPACES and not (left or (right and shape == "upper")):
        return None
    # A 2 x 2 matrix that has lost a variance passes for a triangle, unless a cell is left empty.
    unmarked = delimiter == SPACES or (left and shape == "upper")
    if len(body) == 2 and unmarked and entries[0][-1] == entries[1][0]:
        return None
    return shape


def _with_names(block: Block, rows: Sequence[Row], delimiter: str) -> Block:
    """The block with the labels that stand beside it, or else above it."""
    body, n = block.body, len(block.body)
    beside = [row.label for row in body] if block.labelled else []
    counted = block.labelled and all(map(is_number, beside))
    header, above = _header(block, rows, delimiter)
    if counted:
        if above and all(map(is_number, above)):
            raise faults.no_matrix(rows, False, delimiter)
        headed = header is not None and (n > 1 or header.columns[0] > 0)
        if not labels.is_index(beside) or not (headed or (n > 1 and block.shape == "full")):
            raise faults.no_matrix(rows, False, delimiter)
    if header and beside and not counted:
        same = [labels.alike(a, b) for a, b in zip(above, beside, strict=True)]
        if not all(same) and set(header.cells) & set(beside):
            i = next((i for i, label in enumerate(beside) if label not in above), same.index(False))
            raise ValueError(
                f"The label {beside[i]!r} on line {body[i].line} does not match {above[i]!r} on "
                f"line {header.line}. Give the rows and the columns the same labels."
            )
    if labels.are_placeholders(beside):  # also true of no labels at all
        names = above if above and not above[0].startswith("[,") else None
    else:
        names = above if counted and above else beside
    return attrs.evolve(block, header=header, names=names)


def _header(block: Block, rows: Sequence[Row], delimiter: str) -> tuple[Row | None, list[str]]:
    """The row above the block and its labels, if it has one label for each column."""
    if not block.start:
        return None, []
    row, first, n = rows[block.start - 1], block.body[0], len(block.body)
    if labels.is_title(row, block.body[n // 2], delimiter):
        return None, []
    cells = row.cells
    if delimiter == SPACES and len(cells) > n + block.labelled:
        cells = re.split(r"\s{2,}|\t", row.text.strip())  # Aligned labels may hold single spaces.
    if block.labelled and len(cells) == n + 1 and row.words[:1] == [0]:
        cells = cells[1:] if delimiter == SPACES or row.columns[0] == first.columns[0] else cells
    if len(cells) != n:
        # Labels to spare may belong to rows that a triangle has lost.
        truncated = len(row.cells) > n and (block.shape != "full" or n == 1)
        listed = delimiter != SPACES and len(cells) > 2 and row.line + 1 == first.line
        if (truncated or listed) and not row.numbers:
            raise ValueError(
                f"Line {row.line} has {len(row.cells)} labels, but the matrix below it is {n} x "
                f"{n}. Give one label for each column, or begin the line with # if it is a title."
            )
        return None, []
    numbers = [cell for cell in (row.cells if n == 1 else cells) if is_number(cell)]
    if numbers and not labels.is_index(cells):
        growing = block.shape == "upper" or n == 1
        if growing or len(numbers) == n or any("." in x or "," in x for x in numbers):
            return None, []
    if block.start > 1 and n > 1 and not block.labelled:
        upper = rows[block.start - 2]
        stacked = upper.line + 1 == row.line and len(upper.words) == len(upper.cells) == n
        if stacked and not labels.is_title(upper, block.body[n // 2], delimiter):
            raise ValueError(
                f"Lines {upper.line} and {row.line} could both be the labels. Begin the one that "
                f"is not with #."
            )
    return row, cells


def is_size(row: Row, n: int) -> bool:
    """Whether a line says no more than that the matrix is n x n."""
    return n > 1 and row.cells in ([str(n)], [str(n)] * 2)


def _check_rest(block: Block, rows: Sequence[Row], delimiter: str) -> None:
    """Refuses a line outside the block that may be data, rather than a title or a footer."""
    n = len(block.body)
    end = block.start + n
    # A triangle that loses its longest row is still a triangle, so look hardest there.
    growing = {"lower": [end], "upper": [block.start - 1], "full": []}[block.shape]
    if n == 1:
        growing = [block.start - 1, end]
    if block.header and block.labelled and len(block.header.cells) == n:
        growing = []
    for i in itertools.chain(range(block.start), range(end, len(rows))):
        row = rows[i]
        if row is block.header or (i < block.start and is_size(row, n)):
            continue
        if row.cells[1:] == ["*"] and row.numbers:
            raise ValueError(
                f"Line {row.line} is a common factor, as MATLAB prints it. Save the matrix with "
                f"writematrix, which keeps every digit."
            )
        data = not row.words or (len(row.words) == 1 and row.numbers >= max(2, n - 1))
        if i in growing:
            loose = sum(bool(is_number(part)) for part in re.split(r"[\s,;|]+", row.text))
            data |= row.numbers > len(row.words) or (block.labelled and bool(row.entries(True)))
            data |= max(row.numbers, loose) >= n and len(row.words) <= 2 + block.labelled
        if n == 1 and block.labelled and not block.header:
            # Any prose with a line such as "Version 2" would pass for this.
            data |= delimiter == SPACES or any(map(str.isdigit, row.text))
        if data:
            raise faults.outside(row, block.body)
