"""A lock on an open file, which the system frees however the process ends."""

import io
import sys
import warnings


def try_lock(file: io.FileIO) -> bool:
    """Takes the lock, unless another has it. Readers are not held up."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**31 - 2)  # Past the end, since a locked byte cannot be read.
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # Some cluster file systems have no locks.
        warnings.warn(f"{file.name} cannot be locked; run one scan on it at a time.", stacklevel=2)
    return True
