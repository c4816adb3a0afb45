"""qsim returns noiseless shots sorted by outcome, so that no part of them is a fair sample."""

import zlib

import numpy as np

# Up to here, distinct outcomes in order are taken for a table written by hand, and left alone.
_LONGEST_TABLE = 32


def is_sorted(bits: np.ndarray) -> bool:
    """Whether the rows ascend when the columns are read in some order, which qsim chooses."""
    steps = np.diff(bits.astype(np.int8), axis=0)
    while (settled := steps[:, (steps >= 0).all(axis=0)].any(axis=1)).any():
        steps = steps[~settled]
    return not steps.any()


def unsorted(bits: np.ndarray, *, sampled: bool = False) -> np.ndarray:
    """The rows in random order if they are sorted. Otherwise a processor's time order is kept.

    Args:
        bits: One row a shot.
        sampled: Whether they are known to come from a sampler.
    """
    if not is_sorted(bits):
        return bits
    if not sampled and len(bits) <= _LONGEST_TABLE and np.diff(bits, axis=0).any(axis=1).all():
        return bits
    # Seeded by the shots, so that a seeded run stays reproducible and different runs differ.
    return np.random.default_rng(zlib.crc32(bits.tobytes())).permutation(bits)
