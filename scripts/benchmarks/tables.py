"""What the benchmarks share: timing and Markdown tables."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result of some work, and the CPU seconds that it took, which other jobs hardly change."""
    start = time.process_time()
    return work(), time.process_time() - start


def table(title: str, header: str, rows: Iterable[Sequence[object]]) -> None:
    """Prints each row as it arrives. The header's cells are separated by bars."""
    print(f"\n{title}\n\n| {header} |\n|{'---|' * len(header.split('|'))}")
    for row in rows:
        cells = (f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
