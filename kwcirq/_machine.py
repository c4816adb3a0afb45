"""The cores and memory that this process may use."""

import contextlib
import functools
import os
from collections.abc import Iterator
from pathlib import Path

import psutil
import threadpoolctl

_pools = functools.cache(threadpoolctl.ThreadpoolController)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our products are small: threads gain nothing, and on a busy machine they stall."""
    with _pools().limit(limits=1, user_api="blas"):
        yield


def cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def available_memory() -> int:
    """Free bytes, capped by the container's limit where there is one."""
    free = psutil.virtual_memory().available
    try:
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return free
