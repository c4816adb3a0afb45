"""Shots of a matrix product state, and its amplitudes at given points."""

from collections.abc import Iterator, Sequence

import numpy as np

from kwcirq.core.mps.contractions import extend_left

_BATCH_NUMBERS = 1 << 17  # a batch of shots holds about this many, so that it stays in the cache
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)


def _squared_norms(vectors: np.ndarray) -> np.ndarray:
    parts = vectors.view(vectors.real.dtype)
    return np.einsum("...b,...b->...", parts, parts)


def _advance(
    bonds: np.ndarray, tensor: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Takes each row past a site where it has a value, in one product for each value.

    Returns:
        The order that the rows are then in, the normalised rows, and the norms that they had.
    """
    small = values.astype(np.uint16) if tensor.shape[1] <= 1 << 16 else values  # sorted by radix
    order, counts = np.argsort(small, kind="stable"), np.bincount(values)
    bonds, start = bonds.take(order, axis=0), 0
    after = np.empty((len(bonds), tensor.shape[2]), dtype=np.result_type(bonds, tensor))
    for value in np.flatnonzero(counts).tolist():
        rows = slice(start, start := start + counts[value])
        np.matmul(bonds[rows], tensor[:, value], out=after[rows])
    norms = np.sqrt(_squared_norms(after))
    parts = after.view(norms.dtype)
    parts *= (1 / np.where(norms, norms, 1))[:, None]
    return order, after, norms


def _pick(chances: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """For each column, the number of its cumulative sums that do not pass its threshold."""
    if len(chances) > chances.shape[1]:
        return (np.cumsum(chances, axis=0, dtype=float) <= thresholds).sum(axis=0)
    drawn, left = np.zeros(len(thresholds), dtype=np.int64), thresholds.copy()
    for row in chances:  # NumPy's cumulative sum is slow across few rows
        left -= row
        drawn += left >= 0
    return drawn


def _schmidt_form(tensors: Sequence[np.ndarray]) -> Iterator[tuple[np.ndarray, int]]:
    """Each tensor with its bonds in order of weight, and how many states make up its head."""
    environment, basis = np.ones((1, 1)), np.ones((1, 1))
    single = np.complex64 if any(map(np.iscomplexobj, tensors)) else np.float32
    for tensor in tensors:
        turned = np.tensordot(basis.conj(), tensor, (0, 0))
        environment = extend_left(environment, tensor, tensor)
        weights, basis = (each[..., ::-1] for each in np.linalg.eigh(environment))
        # Every shot pays for the head, and a shot that misses it pays for the whole bond.
        work = np.arange(len(weights)) + (1 - np.cumsum(weights)) * len(weights)
        yield np.ascontiguousarray(turned @ basis, dtype=single), int(work.argmin()) + 1


def draw(tensors: Sequence[np.ndarray], shots: int, rng: np.random.Generator) -> np.ndarray:
    """Independent unsigned outcomes of a right-canonical chain, of shape (shots, sites).

    A value's probability is a sum over the next bond's states, of which the first few, the head,
    nearly always suffice to decide a shot. Only the shots that fall outside it need the rest.
    Single precision halves the time, and moves a probability by about one part in a million.
    """
    sites = list(_schmidt_form(tensors))
    widest = max(max(len(tensor), tensor.shape[1] * head) for tensor, head in sites)
    heads = [tensor[:, :, :head].reshape(len(tensor), -1).T.copy() for tensor, head in sites]
    outcomes, batch = np.empty((len(sites), shots), np.int64), max(_BATCH_NUMBERS // widest, 16)
    for start in range(0, shots, batch):
        rows = np.arange(start, min(start + batch, shots))
        bonds = np.ones((len(rows), 1), dtype=heads[0].dtype)
        for site, (tensor, head) in enumerate(sites):
            size, amplitudes = tensor.shape[1], heads[site] @ bonds.T
            chances = (np.abs(amplitudes) ** 2).reshape(size, head, -1).sum(axis=1)
            drawn = _pick(chances, rng.random(len(rows)))
            if len(missed := np.flatnonzero(drawn == size)):
                tails = _squared_norms(np.tensordot(bonds[missed], tensor[:, :, head:], 1)).T
                # Rounding alone may miss the head, even where there is no tail.
                tails = tails.astype(float) + _SINGLE_EPSILON * chances[:, missed]
                drawn[missed] = _pick(tails[:-1], rng.random(len(missed)) * tails.sum(axis=0))
            outcomes[site, rows] = drawn
            order, bonds, _ = _advance(bonds, tensor, drawn)
            rows = rows[order]
    return outcomes.T


def log_amplitudes(tensors: Sequence[np.ndarray], patterns: np.ndarray) -> np.ndarray:
    """The complex logarithm of the amplitude of each row of unsigned values."""
    rows, bonds = np.arange(len(patterns)), np.ones((len(patterns), 1))
    logs = np.zeros(len(patterns), dtype=complex)
    for tensor, values in zip(tensors, patterns.T, strict=True):
        order, bonds, norms = _advance(bonds, tensor, values[rows])
        rows = rows[order]
        with np.errstate(divide="ignore"):
            logs.real[rows] += np.log(norms)
    logs.imag[rows] = np.angle(bonds[:, 0])
    return logs
