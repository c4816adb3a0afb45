"""The layout that a file has when it has no other: a table."""

import bisect
import itertools
import warnings
from collections.abc import Sequence

import attrs

from kwcirq.files import numerals
from kwcirq.files.base import Layout, Source
from kwcirq.files.entries import Entries, check_dimensions, from_numerals, validated
from kwcirq.files.table import blocks, doubts, labels
from kwcirq.files.table.rows import REMARK, Row, split
from kwcirq.files.text import filled_lines


def _read(source: Source) -> Entries:
    rows, delimiter = split(source.text, source.decimal)
    doubts.check_diagonal(rows)
    try:
        block = blocks.find(rows, delimiter)
    except ValueError:
        if (moved := labels.moved_left(rows)) is None:
            raise
        rows, block = moved, blocks.find(moved, delimiter)
    doubts.check_quantities(block, rows)
    check_dimensions(len(block.body))
    beside = [row.label for row in block.body]
    reorder = block.labelled and sorted(beside) == sorted(block.names or ()) != []
    entries = from_numerals(
        _numerals(block.body, block.labelled, source.decimal, delimiter),
        [f"line {row.line}" for row in block.body],
        block.names,
        beside if reorder and beside != block.names else None,
    )
    inside = {row.line + k for row in block.body for k in range(row.text.count("\n") + 1)}
    around = [line for line in filled_lines(source.text) if line[0] not in inside]
    remarks = [(row.line, found[0]) for row in block.body if (found := REMARK.search(row.text))]
    cautions = list(doubts.cautions(block, rows, around, source.text, delimiter))
    return attrs.evolve(entries, notes=around + remarks, cautions=cautions)


def _numerals(
    body: Sequence[Row], labelled: bool, decimal: str | None, delimiter: str
) -> list[list[str]]:
    rows = [row.entries(labelled) for row in body]
    ends = list(itertools.accumulate(map(len, rows)))
    mark = numerals.decimal_mark(
        list(itertools.chain.from_iterable(rows)),
        lambda index: body[bisect.bisect(ends, index)].line,
        decimal,
        point_is_usual=delimiter != ";",
    )
    return [numerals.standard(cells, mark) for cells in rows]


def is_table(source: Source) -> bool:
    """Whether the file is a valid table. A layout without a signature leaves such a file alone."""
    try:
        with warnings.catch_warnings(action="ignore"):
            validated(_read(source))
    except ValueError:
        return False
    return True


TABLE = Layout(lambda _: True, _read)
