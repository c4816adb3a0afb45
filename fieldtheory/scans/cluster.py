"""Running points on a Dask cluster."""

import asyncio
import concurrent.futures
import contextlib
import logging
import math
import multiprocessing.util
import threading
import warnings
from collections.abc import Generator, Iterator, Sequence
from typing import TYPE_CHECKING

import kwcirq
from fieldtheory.scans.measure import measure
from fieldtheory.scans.row import Point, ScanRow, row_at
from fieldtheory.scans.worker import Task, Worker, died, with_registries

if TYPE_CHECKING:
    import distributed

_IDLE_SECONDS = 60  # Dask's workers outlive a scan, and should get their memory back after it.
_LOST = "Dask lost every worker that took it. The scheduler's log says why."
_per_thread = threading.local()
_memory = threading.Condition()
_claims: list[int] = []  # how many threads' shares of memory each running point has


@contextlib.contextmanager
def connected(address: str) -> Iterator["distributed.Client"]:
    """A client of the scheduler, which leaves Dask's default client as it is."""

    def is_news(record: logging.LogRecord) -> bool:
        # Dask logs a traceback for a lost connection, which `run` reports in one line.
        error = record.exc_info[1] if record.exc_info else None
        return not isinstance(error, OSError | asyncio.CancelledError)

    with contextlib.ExitStack() as stack:
        client = _connect(address)
        for logger in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            logger.addFilter(is_news)
            stack.callback(logger.removeFilter, is_news)
        stack.callback(client.close)
        yield client


def _connect(address: str) -> "distributed.Client":
    if not isinstance(address, str) or not address.strip():
        raise ValueError(f"scheduler must be an address such as tcp://HOST:8786, not {address!r}.")
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "A scheduler needs Dask. Install it with `pip install 'kwcirq[dask]'`, or leave the "
            "scheduler out to run on this machine."
        ) from None
    try:
        # On a thread of its own, since a notebook's already runs an event loop.
        with concurrent.futures.ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, _knock(address)).result()
        return distributed.Client(address, set_as_default=False)
    except Exception as error:  # Whatever else is listening there can garble the handshake.
        raise ValueError(
            f"Cannot reach a Dask scheduler at {address} ({str(error) or 'no answer'}). Check that "
            f"it is running, and that the address is the one it printed, like tcp://HOST:8786."
        ) from None


async def _knock(address: str) -> None:
    """Fails where a client would wait for ever: at a port that accepts and then says nothing."""
    import dask
    import distributed

    seconds = dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    options = distributed.Security().get_connection_args("client")
    comm = await asyncio.wait_for(distributed.comm.connect(address, **options), seconds)
    await comm.close()


def run(points: Sequence[Point], client: "distributed.Client") -> Generator[ScanRow, None, None]:
    """Each point's row as it finishes. Dask gives the work of a lost worker to another."""
    import distributed

    if not points:
        return
    try:
        if not client.nthreads():
            warnings.warn("The scheduler has no workers yet; waiting for one.", stacklevel=2)
        task = with_registries(measure)
        futures = client.map(_measure, points, task=task, version=kwcirq.__version__, pure=False)
        asked = dict(zip(futures, points, strict=True))
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except distributed.KilledWorker:
                yield row_at(asked[future], "failed", reason=_LOST)
            future.release()  # Or Dask would compute it again if its worker were lost.
    except Exception as error:  # A point's own errors are in its row, so this is the cluster's.
        cut_off = isinstance(error, OSError | concurrent.futures.CancelledError)
        if cut_off or client.status != "running":
            raise ConnectionError(
                "The Dask scheduler was lost or cancelled the work. Run the scan again to resume."
            ) from error
        cause = " ".join(str(error).split()).rstrip(".")
        raise ValueError(
            f"The cluster cannot run the scan: {cause}. Install kwcirq {kwcirq.__version__} on the "
            f"scheduler and on every worker."
        ) from error


def _measure(point: Point, task: Task, version: str) -> ScanRow:
    """Runs on a Dask worker, whose threads share its memory. A point that fails gets all of it."""
    import distributed

    if version != kwcirq.__version__:
        raise ImportError(f"a worker has kwcirq {kwcirq.__version__}")
    host = distributed.get_worker()
    limit, threads = host.memory_manager.memory_limit or math.inf, host.state.nthreads
    for shares in (1, threads):
        with _claimed(shares, threads):
            row = _in_child(task, point, limit * shares / threads)
        if row.status != "failed":
            break
    return row


@contextlib.contextmanager
def _claimed(shares: int, total: int) -> Iterator[None]:
    with _memory:
        _memory.wait_for(lambda: sum(_claims) + shares <= total)
        _claims.append(shares)
    try:
        yield
    finally:
        with _memory:
            _claims.remove(shares)
            _memory.notify_all()


def _in_child(task: Task, point: Point, room: float) -> ScanRow:
    """The point's row, from a child process.

    qsim and other compiled code hold the GIL for as long as they run. In Dask's own process that
    would stop its heartbeat, and the scheduler would kill a healthy worker.
    """
    if not hasattr(_per_thread, "worker"):
        # Python denies children to a daemon, as they might outlive it. Ours end with their parent.
        multiprocessing.current_process().daemon = False
        _per_thread.worker = Worker(_IDLE_SECONDS)
        # Or an exiting Dask worker would wait for its idle child.
        multiprocessing.util.Finalize(None, _per_thread.worker.close, exitpriority=100)
    try:
        return _per_thread.worker.submit(task, point, room, 1).result()
    except concurrent.futures.BrokenExecutor as error:
        return died(point, error)
