"""Sweeps along a chain of tensors, each with the axes (left bond, value, right bond)."""

from collections.abc import Sequence

import numpy as np

from kwcirq.core.mps.truncation import triangular

_ROUNDING = 1e-12  # an operator's relative singular values below this are noise
_STACKED = 8  # environments that join a stack between its compressions; 4 to 16 are as quick


def product_terms(
    operator: np.ndarray, sides: Sequence[Sequence[int]], negligible: float
) -> tuple[list[np.ndarray], float]:
    """Two shortest stacks a and b with operator = sum of a_i b_i: its Schmidt decomposition.

    Args:
        operator: A matrix on qubits, or its diagonal.
        sides: The qubits of the a, and those of the b.
        negligible: The weight, relative to the largest term's, below which a term is dropped.

    Returns:
        The stacks, and the relative weight that was dropped.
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
    rank = np.count_nonzero(sizes > max(_ROUNDING, negligible**0.5) * sizes[0])
    a, b = (np.zeros((rank, size), dtype=u.dtype) for size in matrix.shape)
    a[:, rows], b[:, columns] = (u[:, :rank] * sizes[:rank]).T, v[:rank]
    shapes = [(int(rank), *[1 << len(side)] * ndim) for side in sides]
    dropped = sizes[rank:] @ sizes[rank:] / (sizes @ sizes)
    return [a.reshape(shapes[0]), b.reshape(shapes[1])], float(dropped)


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


def _extend_hermitian(stack: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """`extend_left` for Hermitian environments, which go two to a complex matrix."""
    if not np.iscomplexobj(tensor):
        return extend_left(stack, tensor, tensor)
    half = (len(stack) + 1) // 2
    packed = stack[:half].astype(complex)
    packed[: len(stack) - half] += 1j * stack[half:]
    packed = extend_left(packed, tensor, tensor) / 2
    adjoint = packed.conj().swapaxes(1, 2)
    return np.concatenate([packed + adjoint, 1j * (adjoint - packed)])[: len(stack)]


def second_moments(
    tensors: Sequence[np.ndarray], values: Sequence[np.ndarray], tolerance: float
) -> np.ndarray:
    """<x_i x_j> along a right-canonical chain, where x_i is diagonal with the given values.

    Every earlier site has an environment with its x - <x> inserted. Those span only a few
    dimensions, so a basis of them is carried along, and the work is linear in the length. It
    drops what adds less than about `tolerance` to a correlation coefficient.
    """
    chances = marginals(tensors)
    means = np.array([p @ x for p, x in zip(chances, values, strict=True)])
    centred = [x - mean for x, mean in zip(values, means, strict=True)]
    sigmas = np.sqrt([p @ x**2 for p, x in zip(chances, centred, strict=True)])
    correlation = np.eye(len(tensors))
    plain, stack, mixture = np.ones((1, 1)), np.zeros((0, 1, 1)), np.zeros((0, 0))
    for j, (tensor, x) in enumerate(zip(tensors, centred, strict=True)):
        weighted, (old, rank) = tensor * (x[:, None] / (sigmas[j] or 1)), mixture.shape
        opened = extend_left(plain, tensor, weighted)[None]
        if len(stack):
            closing = tensor.reshape(len(tensor), -1).conj() @ weighted.reshape(len(tensor), -1).T
            found = (stack.reshape(len(stack), -1) @ closing.ravel()).real
            correlation[j, :j] = correlation[:j, j] = [*mixture @ found[:rank], *found[rank:]]
            opened = np.concatenate([_extend_hermitian(stack, tensor), opened])
        plain, stack = extend_left(plain, tensor, tensor), opened
        if j + 1 - old == _STACKED:
            # Real combinations keep the environments Hermitian.
            flat = stack.reshape(len(stack), -1)
            u, sizes, _ = np.linalg.svd(triangular(flat.view(float).T).T, False)
            u = u[:, sizes > tolerance]
            stack = (u.T @ flat).reshape(-1, *stack.shape[1:])
            mixture = np.vstack([mixture @ u[:rank], u[rank:]])
    return correlation * np.outer(sigmas, sigmas) + np.outer(means, means)
