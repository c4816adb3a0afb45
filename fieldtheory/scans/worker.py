"""A process that measures points one at a time, and ends when its parent does."""

import concurrent.futures
import contextlib
import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import loky
import psutil
import tqdm

from fieldtheory.scans.row import Point, ScanRow, row_at
from kwcirq.engines import ENGINES
from kwcirq.methods import METHODS

# Measures a point within so many bytes, on so many threads.
Task = Callable[[Point, float, int], ScanRow]

_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>
_ENVIRONMENT = {
    # One thread each fills the cores, and keeps rounding the same for any number of workers.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    # Points differ in size, which loky would take for a leak.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",
}


class Worker:
    """One process, which is kept between points for its imports and fits, and replaced if it dies.

    Args:
        idle_seconds: How long the process waits for another point; by default until `close`.
    """

    def __init__(self, idle_seconds: float | None = None) -> None:
        self._idle_seconds = idle_seconds
        self._pool = self._new_pool()

    def submit(
        self, task: Task, point: Point, room: float, threads: int
    ) -> concurrent.futures.Future[ScanRow]:
        """Starts on a point. If the process dies, the future raises `BrokenExecutor`."""
        try:
            return self._pool.submit(task, point, room, threads)
        except concurrent.futures.BrokenExecutor:
            self.close()
            self._pool = self._new_pool()
            return self._pool.submit(task, point, room, threads)

    def close(self) -> None:
        """Ends the process at once."""
        self._pool.shutdown(kill_workers=True)

    def _new_pool(self) -> loky.ProcessPoolExecutor:
        # Unlike multiprocessing, loky neither forks threads nor runs the caller's script again.
        return loky.ProcessPoolExecutor(
            1,
            timeout=self._idle_seconds,
            initializer=_follow,
            initargs=(os.getpid(),),
            env=_ENVIRONMENT,
        )


def with_registries(task: Task) -> Task:
    """The task, taking along the methods and engines that were registered in this process."""
    methods, engines = dict(METHODS), dict(ENGINES)

    def run(point: Point, room: float, threads: int) -> ScanRow:
        _register(methods, engines)
        return task(point, room, threads)

    return run


def _register(methods: dict[str, Any], engines: dict[str, Any]) -> None:
    for registry, entries in ((METHODS, methods), (ENGINES, engines)):
        registry.clear()  # The order counts too.
        registry.update(entries)


def died(point: Point, error: BaseException | None) -> ScanRow:
    """The row of a point whose process died, which blames memory only if the signal suggests it."""
    # loky's message ends with the exit codes, as in {SIGSEGV(-11)}.
    code = str(error).rpartition("{")[2].partition("}")[0] if "{" in str(error) else "no exit code"
    cause = "was killed, perhaps for lack of memory" if "SIGKILL" in code else f"died with {code}"
    return row_at(point, "failed", reason=f"Its process {cause}.")


def _follow(parent: int) -> None:
    """Makes this process end when `parent` does, even if that is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    tqdm.tqdm.set_lock(threading.RLock())  # Its own is a semaphore, which a killed worker leaks.
    if sys.platform == "linux":
        # The thread below cannot act while a simulation holds the GIL.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def _watch(parent: int) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
