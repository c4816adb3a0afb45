"""The cores and memory that this process may use."""

import contextlib
import functools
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
    """The number of cores that this process may use, within a container's quota."""
    import loky  # Planning imports this module, and needs no core count.

    return loky.cpu_count()


def available_memory() -> int:
    """Free bytes, capped by the container's limit where there is one."""
    free = psutil.virtual_memory().available
    try:
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return free
