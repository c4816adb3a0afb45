"""Sweeps along a chain of tensors, each with the axes (left bond, value, right bond)."""

from collections.abc import Sequence

import numpy as np

_SHOTS_AT_ONCE = 1 << 16  # amplitudes in a batch of shots, so that it stays in the cache
_ROUNDING = 1e-12  # an operator's relative singular values below this are noise
_STACKED = 32  # operators that are added to a stack before it is compressed again
_NEGLIGIBLE = 1e-11  # a part of a correlation, relative to the largest variance


def product_terms(operator: np.ndarray, sides: Sequence[Sequence[int]]) -> list[np.ndarray]:
    """Two shortest stacks a and b with operator = sum of a_i b_i: its Schmidt decomposition.

    Args:
        operator: A matrix on qubits, or its diagonal.
        sides: The qubits of the a, and those of the b.
    """
    count, ndim = sum(map(len, sides)), operator.ndim
    axes = [i + count * copy for side in sides for copy in range(ndim) for i in side]
    matrix = operator.reshape((2,) * len(axes)).transpose(axes)
    matrix = matrix.reshape(1 << ndim * len(sides[0]), -1)
    # A controlled gate leaves most rows and columns empty.
    occupied = np.abs(matrix) > _ROUNDING * np.abs(matrix).max()
    rows, columns = occupied.any(axis=1), occupied.any(axis=0)
    if not rows.any():
        raise ValueError("The operator is zero or not finite, so the state would have no norm.")
    u, sizes, v = np.linalg.svd(matrix[rows][:, columns], full_matrices=False)
    rank = np.count_nonzero(sizes > _ROUNDING * sizes[0])
    a, b = (np.zeros((rank, size), dtype=u.dtype) for size in matrix.shape)
    a[:, rows], b[:, columns] = (u[:, :rank] * sizes[:rank]).T, v[:rank]
    return [
        f.reshape(rank, *[1 << len(side)] * ndim) for f, side in zip((a, b), sides, strict=True)
    ]


def on_qubits(operators: np.ndarray, tensor: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
    """Each of a stack of matrices or diagonals, applied to some of a tensor's qubits."""
    left, size, right = tensor.shape
    bits, width, diagonal = size.bit_length() - 1, 1 << len(qubits), operators.ndim == 2
    if list(qubits) == list(range(bits)):
        return operators[:, None, :, None] * tensor if diagonal else operators[:, None] @ tensor
    axes = [q + 1 for q in qubits]
    axes += [axis for axis in range(bits + 2) if axis not in axes]
    moved = tensor.reshape(left, *(2,) * bits, right).transpose(axes)
    rows = moved.reshape(width, -1)
    applied = operators[:, :, None] * rows if diagonal else operators.reshape(-1, width) @ rows
    back = [0, *(axes.index(axis) + 1 for axis in range(bits + 2))]
    return applied.reshape(-1, *moved.shape).transpose(back).reshape(-1, left, size, right)


def extend_left(environment: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """Moves left environments, with the last axes (bra bond, ket bond), past one site."""
    half = environment.reshape(-1, len(ket)) @ ket.reshape(len(ket), -1)
    half = half.reshape(*environment.shape[:-2], -1, ket.shape[2])
    return bra.reshape(-1, bra.shape[2]).conj().T @ half


def extend_right(environment: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """Moves a right environment (ket bond, bra bond) past one site.

    An operator's bond may pass over the site, as the slower part of both indices.
    """
    left, size, right = tensor.shape
    passing = len(environment) // right
    bra, ket = np.ascontiguousarray(tensor.conj().transpose(1, 2, 0)), tensor.reshape(left, -1)
    rows = environment.reshape(passing, right * passing, right)
    return np.concatenate([ket @ (row @ bra).reshape(size * right, -1) for row in rows])


def marginals(tensors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The probabilities on each site of a right-canonical chain."""
    environment, found = np.ones((1, 1)), []
    for tensor in tensors:
        half = (environment @ tensor.reshape(len(tensor), -1)).reshape(tensor.shape)
        found.append(np.maximum((tensor.conj() * half).real.sum(axis=(0, 2)), 0))
        environment = extend_left(environment, tensor, tensor)
    return found


def second_moments(tensors: Sequence[np.ndarray], values: Sequence[np.ndarray]) -> np.ndarray:
    """<x_i x_j> along a right-canonical chain, where x_i is diagonal with the given values.

    Every earlier site has an environment with its x - <x> inserted. Those span only a few
    dimensions, so a basis of them is carried along, and the time is linear in the length.
    """
    chances = marginals(tensors)
    means = np.array([p @ x for p, x in zip(chances, values, strict=True)])
    centred = [x - mean for x, mean in zip(values, means, strict=True)]
    connected = np.diag([p @ x**2 for p, x in zip(chances, centred, strict=True)])
    negligible = _NEGLIGIBLE * connected.max() ** 0.5
    plain, stack, mixture = np.ones((1, 1)), np.zeros((0, 1, 1)), np.zeros((0, 0))
    for j, (tensor, x) in enumerate(zip(tensors, centred, strict=True)):
        weighted, (old, rank) = tensor * x[:, None], mixture.shape
        opened = extend_left(plain, tensor, weighted)[None]
        if len(stack):
            closing = tensor.reshape(len(tensor), -1).conj() @ weighted.reshape(len(tensor), -1).T
            found = (stack.reshape(len(stack), -1) @ closing.ravel()).real
            connected[j, :j] = connected[:j, j] = np.append(mixture @ found[:rank], found[rank:])
            opened = np.concatenate([extend_left(stack, tensor, tensor), opened])
        plain, stack = extend_left(plain, tensor, tensor), opened
        if j + 1 - old == _STACKED:
            # The environments are Hermitian, so only real combinations of them are needed.
            flat = stack.reshape(len(stack), -1)
            u, sizes, _ = np.linalg.svd(np.linalg.qr(flat.view(float).T, "r").T, False)
            u = u[:, sizes > negligible]
            stack = (u.T @ flat).reshape(-1, *stack.shape[1:])
            mixture = np.vstack([mixture @ u[:rank], u[rank:]])
    return connected + np.outer(means, means)


def draw(tensors: Sequence[np.ndarray], shots: int, rng: np.random.Generator) -> np.ndarray:
    """Independent unsigned outcomes of a right-canonical chain, of shape (shots, sites).

    Single precision halves the time, and moves a probability by about one part in a million.
    """
    is_complex = any(map(np.iscomplexobj, tensors))
    tensors = [t.astype(np.complex64 if is_complex else np.float32) for t in tensors]
    batch = max(_SHOTS_AT_ONCE // max(t[0].size for t in tensors), 64)
    outcomes = np.empty((len(tensors), shots), dtype=np.int64)
    for start in range(0, shots, batch):
        count = min(batch, shots - start)
        rows, bonds = np.arange(count), np.ones((count, 1), dtype=tensors[0].dtype)
        for site, tensor in enumerate(tensors):
            options = (bonds @ tensor.reshape(len(tensor), -1)).reshape(count, *tensor.shape[1:])
            parts = options.view(np.float32)
            chances = np.einsum("nsb,nsb->sn", parts, parts)
            cumulative = np.cumsum(chances, axis=0, dtype=float)
            drawn = (cumulative[:-1] <= rng.random(count) * cumulative[-1]).sum(axis=0)
            bonds = options[rows, drawn] * (chances[drawn, rows] ** -0.5)[:, None]
            outcomes[site, start : start + count] = drawn
    return outcomes.T


def log_amplitudes(tensors: Sequence[np.ndarray], patterns: np.ndarray) -> np.ndarray:
    """The complex logarithm of the amplitude of each row of unsigned values."""
    bonds, logs = np.ones((len(patterns), 1)), np.zeros(len(patterns))
    for tensor, values in zip(tensors, patterns.T, strict=True):
        after = np.empty((len(values), tensor.shape[2]), dtype=np.result_type(bonds, tensor))
        for value in np.unique(values):
            rows = np.flatnonzero(values == value)
            after[rows] = bonds[rows] @ tensor[:, value]
        parts = after.view(float)
        norms = np.sqrt(np.einsum("nb,nb->n", parts, parts))
        bonds = after * (1 / np.where(norms, norms, 1))[:, None]
        with np.errstate(divide="ignore"):
            logs += np.log(norms)
    return logs + 1j * np.angle(bonds[:, 0])
