"""Running points in worker processes on this machine."""

import collections
import concurrent.futures
import contextlib
import math
from collections.abc import Generator, Sequence

from fieldtheory.scans.measure import measure, planning_memory
from fieldtheory.scans.row import Point, ScanRow, point_of
from fieldtheory.scans.worker import Worker, died, with_registries
from kwcirq.core import machine

_MEMORY_SHARE = 0.8  # of what is free; the rest covers errors in the engines' estimates
_MAX_DEATHS_IN_A_ROW = 8  # more than the three tries of two bad points, so the machine is at fault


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
    points: Sequence[Point], count: int, room: float, threads: int
) -> Generator[ScanRow, None, None]:
    # A death breaks a whole pool of processes, so each worker stands alone.
    workers, task = [Worker() for _ in range(count)], with_registries(measure)
    waiting, idle, deaths = collections.deque(points), list(workers), 0
    running: dict[concurrent.futures.Future[ScanRow], tuple[Worker, Point]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                worker, point = idle.pop(), waiting.popleft()
                running[worker.submit(task, point, room, threads)] = worker, point
            for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
                worker, point = running.pop(future)
                idle.append(worker)
                broken = isinstance(future.exception(), concurrent.futures.BrokenExecutor)
                row = died(point, future.exception()) if broken else future.result()
                deaths = deaths + 1 if broken else 0
                if deaths == _MAX_DEATHS_IN_A_ROW:
                    raise ChildProcessError(
                        f"{deaths} workers in a row died, the last at {point.sites} sites. "
                        f"{row.reason} Use fewer workers, sites or bits, and run the scan again."
                    )
                yield row
    finally:
        for worker in workers:
            worker.close()
