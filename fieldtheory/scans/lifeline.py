"""Tying a worker's life to its parent's."""

import contextlib
import ctypes
import os
import signal
import sys
import threading
import time

import psutil
import tqdm

_PR_SET_PDEATHSIG = 1


def follow(parent: int) -> None:
    """Makes this process end when `parent` does, even if that is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    tqdm.tqdm.set_lock(threading.RLock())  # Its own is a semaphore, which a killed worker leaks.
    if sys.platform == "linux":
        # The thread below cannot act while a simulation holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def _watch(parent: int) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
