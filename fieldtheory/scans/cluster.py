"""Running points on a Dask cluster."""

import concurrent.futures
import math
import warnings
from collections.abc import Generator, Sequence
from typing import TYPE_CHECKING

import kwcirq
from fieldtheory.scans.local import lost
from fieldtheory.scans.measure import measure
from fieldtheory.scans.row import Point, ScanRow

if TYPE_CHECKING:
    import distributed

_INSTALL = f"Install kwcirq {kwcirq.__version__} on the scheduler and on every worker."


def connect(address: str) -> "distributed.Client":
    """A client of the scheduler, which the caller closes."""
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
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(
            f"Cannot reach a Dask scheduler at {address} ({str(error) or 'no answer'}). Check that "
            f"it is running, and that the address is the one it printed, like tcp://HOST:8786."
        ) from None


def run(points: Sequence[Point], client: "distributed.Client") -> Generator[ScanRow, None, None]:
    """Each point's row as it finishes. Dask gives the work of a lost worker to another."""
    import distributed

    if not points:
        return
    try:
        if not client.nthreads():
            warnings.warn("The scheduler has no workers yet; waiting for one.", stacklevel=2)
        futures = client.map(_measure, points, version=kwcirq.__version__, pure=False)
        asked = dict(zip(futures, points, strict=True))
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except distributed.KilledWorker:
                yield lost(asked[future])
            future.release()  # Or Dask would compute it again if its worker were lost.
    except ImportError as error:
        raise ValueError(f"The cluster cannot run the scan: {error}. {_INSTALL}") from None
    except (OSError, concurrent.futures.CancelledError) as error:
        raise ConnectionError(
            "The Dask scheduler was lost or cancelled the work. Run the scan again when it is back."
        ) from error


def _measure(point: Point, version: str) -> ScanRow:
    import distributed

    if version != kwcirq.__version__:
        raise ImportError(f"a worker has kwcirq {kwcirq.__version__}")
    worker = distributed.get_worker()
    room = (worker.memory_manager.memory_limit or math.inf) / worker.state.nthreads
    return measure(point, room, threads=1)
