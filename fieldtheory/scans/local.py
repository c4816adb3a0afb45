"""Running points in worker processes on this machine."""

import collections
import concurrent.futures
import contextlib
import math
import os
from collections.abc import Generator, Sequence

import loky

from fieldtheory.scans import lifeline
from fieldtheory.scans.measure import measure, planning_memory
from fieldtheory.scans.row import Point, ScanRow, point_of, row_at
from kwcirq.core import machine

_MEMORY_SHARE = 0.8
_MAX_DEATHS_IN_A_ROW = 8
_ENVIRONMENT = {
    # One thread each fills the cores, and keeps rounding the same for any number of workers.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    # Points differ in size, which loky would take for a leak.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",
}


def run(points: Sequence[Point], most_workers: int | None) -> Generator[ScanRow, None, None]:
    """Each point's row as it finishes.

    A point that outgrows its share of memory, or loses its worker, is tried twice more with the
    machine to itself.
    """
    for limit, last in ((most_workers, False), (1, False), (1, True)):
        if not points:
            return
        again = []
        with contextlib.closing(_round(points, *share_machine(points, limit))) as rows:
            for row in rows:
                if row.status == "failed" and not last:
                    again.append(point_of(row))
                else:
                    yield row
        points = again


def share_machine(points: Sequence[Point], most_workers: int | None) -> tuple[int, float, int]:
    """The number of workers, and each one's bytes and threads for simulation."""
    cores, memory = machine.cores(), _MEMORY_SHARE * machine.available_memory()
    each = planning_memory(max(point.sites for point in points))
    workers = max(min(most_workers or cores, cores, len(points), int(memory / each)), 1)
    return workers, memory / workers - each if workers > 1 else math.inf, cores // workers


def _round(
    points: Sequence[Point], workers: int, room: float, threads: int
) -> Generator[ScanRow, None, None]:
    # A death breaks a whole pool, so each worker has its own.
    pools = [_pool() for _ in range(workers)]
    waiting, idle, deaths = collections.deque(points), list(range(workers)), 0
    running: dict[concurrent.futures.Future[ScanRow], tuple[int, Point]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                slot, point = idle.pop(), waiting.popleft()
                try:
                    future = pools[slot].submit(measure, point, room, threads)
                except concurrent.futures.BrokenExecutor:
                    pools[slot].shutdown(kill_workers=True)
                    pools[slot] = _pool()
                    future = pools[slot].submit(measure, point, room, threads)
                running[future] = slot, point
            for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
                slot, point = running.pop(future)
                idle.append(slot)
                died = isinstance(future.exception(), concurrent.futures.BrokenExecutor)
                deaths = deaths + 1 if died else 0
                if deaths == _MAX_DEATHS_IN_A_ROW:
                    raise ChildProcessError(
                        f"{deaths} workers in a row died, perhaps for lack of memory. Free some, "
                        f"or use fewer workers, sites or bits, and run the scan again."
                    )
                yield lost(point) if died else future.result()
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def lost(point: Point) -> ScanRow:
    """The row of a point whose worker died."""
    return row_at(point, "failed", reason="Its workers died, perhaps for lack of memory.")


def _pool() -> loky.ProcessPoolExecutor:
    # Unlike multiprocessing, loky neither forks threads nor runs the caller's script again.
    return loky.ProcessPoolExecutor(
        1, initializer=lifeline.follow, initargs=(os.getpid(),), env=_ENVIRONMENT
    )
