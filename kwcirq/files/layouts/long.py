"""One entry to a line, as row, column, value: the long form that R and pandas melt a frame to."""

import collections
import functools
from collections.abc import Iterator, Sequence

import attrs

from kwcirq.files import notes, pairs
from kwcirq.files.base import HEAD_LINES, Layout, Source
from kwcirq.files.entries import Entries
from kwcirq.files.numerals import is_damaged_number, is_number
from kwcirq.files.table.layout import is_table
from kwcirq.files.table.rows import cells_of
from kwcirq.files.text import SPACES, comments

_MAX_WIDTH = 16  # CosmoLike's lists, the widest that we know of, have 10 columns
_MAX_LINE = 2000  # characters; a longer line is a row of a table

# The cells of each line, by its number.
_Lines = dict[int, list[str]]


def _splits(source: Source) -> Iterator[tuple[str, _Lines, _Lines]]:
    """Each delimiter that makes entries of most first lines, with all of those and the entries."""
    for delimiter in "\t;,|" + SPACES + ":":
        lines = {number: cells_of(text[:_MAX_LINE], delimiter) for number, text in source.head}
        valued = {n: cells for n, cells in lines.items() if cells and _is_value(cells[-1])}
        widths = collections.Counter(len(cells) for cells in valued.values() if len(cells) > 2)
        if widths and (width := widths.most_common(1)[0][0]) <= _MAX_WIDTH:
            body = {n: cells for n, cells in valued.items() if len(cells) == width}
            first, *rest = body
            if rest and _is_header(body[first], [body[n] for n in rest]):
                del body[first]
            if 3 * len(body) >= len(lines):  # A triangle of blank values is half of them.
                yield delimiter, lines, body


def _is_value(cell: str) -> bool:
    return bool(is_number(cell)) or cell in pairs.BLANKS


def _is_header(cells: Sequence[str], rest: Sequence[list[str]]) -> bool:
    """Whether these are headings although they end in a number, as pandas' "level_0,level_1,0"."""
    seen = {cell for row in rest for cell in row}
    return cells[-1] == "0" and not any(is_number(x) or x in seen - {""} for x in cells[-3:-1])


def _are_keys(keys: Sequence[tuple[str, str]], few: bool, whole: bool) -> bool:
    """Whether two columns name rows and columns, rather than holding a table's numbers."""
    rows, columns = ({pair[k] for pair in keys} for k in (0, 1))
    if "" in rows | columns:
        return False
    if few:  # They could be a square table, so only a 2 x 2 matrix is taken.
        diagonal = all((key, key) in keys for key in rows)
        return rows == columns and len(rows) == 2 and diagonal and len(set(keys)) == len(keys)
    if 2 * len(set(keys)) < len(keys) or min(len(rows), len(columns)) == len(keys):
        return False
    if rows & columns:
        return not whole or 2 * len(rows & columns) >= len(rows | columns)
    # A frame with names on one side only melts to a grid of counts and names.
    counted = all(map(str.isdecimal, rows)) or all(map(str.isdecimal, columns))
    grid = len(rows) * len(columns) <= 2 * len(keys)
    return counted and grid and (not whole or len(rows) == len(columns))


def _has_keys(source: Source, body: _Lines) -> bool:
    rows, whole = list(body.values()), len(source.head) < HEAD_LINES
    few = len(rows[0]) - len(rows) in (0, 1)
    starts = (0, 1) if len(rows[0]) > 3 else (0,)
    return any(_are_keys([(row[k], row[k + 1]) for row in rows], few, whole) for k in starts)


def _recognises(source: Source) -> bool:
    return any(_has_keys(source, body) for *_, body in _splits(source)) and not is_table(source)


def _lacks_value(cells: Sequence[str], width: int, keys: set[str]) -> bool:
    """Whether a line above the entries is one of them, with a blank or damaged value."""
    if len(cells) == width - 1:
        return keys >= set(cells[-2:])
    damaged = len(cells) == width and (cells[-3] == cells[-2] or is_damaged_number(cells[-1]))
    return damaged and cells[-1] != "0" and keys >= set(cells[-3:-1])


def _read(source: Source, sparse: bool) -> Entries:
    splits = sorted(_splits(source), key=lambda split: not _has_keys(source, split[2]))
    if not splits:
        raise ValueError("Most lines are not row, column, value. Give one entry to each line.")
    delimiter, lines, body = splits[0]
    first, width = min(body), len(body[min(body)])
    above = [line for line in source.head if line[0] < first]
    keys = {cell for cells in body.values() for cell in cells[:-1]}
    while above and _lacks_value(lines[above[-1][0]], width, keys):
        first = above.pop()[0]
    text, _, last = source.text.split("\n", first - 1)[-1].rstrip().rpartition("\n")
    footer = [(first + text.count("\n") + 1, last)]
    if not text or (len(cells_of(last, delimiter)) >= width - 1 and delimiter in last):
        text, footer = f"{text}\n{last}" if text else last, []
    cells = pairs.frame(text, first, delimiter, width)

    # R and pandas put a row name, or an empty cell, before the keys.
    start = int(width > 3 and (cells[0].is_unique or (cells[0] == "").all()))
    headings = lines[above[-1][0]] if above else []
    headed = width - start <= len(headings) <= width
    columns = range(start + 2, width)
    names = [headings[k - width] if headed else f"column {k + 1}" for k in columns]
    chosen, cautions = source.choose(names)
    i, j, n, labels = pairs.by_keys(cells[start], cells[start + 1])
    if labels and all(map(str.isdecimal, labels)) and min(map(int, labels)) < len(labels):
        cautions.append(
            f"The indices {labels[0]} to {labels[-1]} are not a count from 0 or 1, so they are "
            f"taken as the labels of {n} variables. Check that none is missing."
        )
    values, usual = cells[columns[chosen]].str.strip(), delimiter != ";"
    # A line with only the number of variables says nothing more.
    titles = [x for x in above[: len(above) - headed] if set(lines[x[0]]) != {str(n)}]
    return attrs.evolve(
        pairs.entries(i, j, n, labels, values, source.decimal, point_is_usual=usual, sparse=sparse),
        notes=[*above, *footer, *comments(source.text)],
        cautions=cautions + notes.skipped_numbers(titles + footer, delimiter),
    )


LONG = Layout(_recognises, functools.partial(_read, sparse=False), has_tables=True)
# Nothing tells a list that leaves out zeros from one that has lost lines, so this must be named.
SPARSE = Layout(lambda _: False, functools.partial(_read, sparse=True), has_tables=True)
