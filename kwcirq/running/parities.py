"""Products of Z over sets of measured qubits. Mitigation corrects their means."""

import abc
import functools
from collections.abc import Sequence

import numpy as np

from kwcirq.core.gate import split_wires

MAX_MARGINAL_BITS = 16
_ROWS = 1 << 14  # shots at once; single precision sums this many signs exactly


class Parities(abc.ABC):
    """A numbered family of sets of qubits, which holds every subset of each, even the empty one.

    Attributes:
        by_qubit: For each qubit, the sets that have it, starting with the qubit alone; and the same
            sets without it.
        one_or_two: Where each set of one or two qubits is.
    """

    by_qubit: list[tuple[np.ndarray, np.ndarray]]
    one_or_two: slice

    @abc.abstractmethod
    def totals(self, bits: np.ndarray) -> np.ndarray:
        """The sum of each product over some shots."""

    @functools.cached_property
    def singles(self) -> list[int]:
        """The set of each qubit alone."""
        return [having[0] for having, _ in self.by_qubit]


class Pairs(Parities):
    """The sets of up to two qubits.

    Attributes:
        index: The number of each set, as a symmetric matrix. Row 0 is for no qubit, and row q + 1
            for qubit q.
    """

    def __init__(self, qubits: int) -> None:
        self._upper = np.triu_indices(qubits + 1, 1)
        index = np.zeros((qubits + 1,) * 2, dtype=int)
        index[self._upper] = np.arange(1, len(self._upper[0]) + 1)
        self.index, self.one_or_two = index + index.T, slice(1, len(self._upper[0]) + 1)
        self.by_qubit = [
            (np.delete(self.index[q], q), np.delete(self.index[0], q)) for q in range(1, qubits + 1)
        ]

    def totals(self, bits: np.ndarray) -> np.ndarray:
        products = np.zeros(self.index.shape)
        for start in range(0, len(bits), _ROWS):
            chunk = bits[start : start + _ROWS]
            spins = np.ones((len(chunk), len(products)), dtype=np.float32)
            spins[:, 1:] -= 2 * chunk
            products += spins.T @ spins
        return np.append(len(bits), products[self._upper])


class WithinRegisters(Pairs):
    """The pairs, and then every set within a register, by register and by bit pattern."""

    def __init__(self, bits: Sequence[int]) -> None:
        if max(bits) > MAX_MARGINAL_BITS:
            raise ValueError(
                f"A function of a register of {max(bits)} bits is too large to mitigate: the limit "
                f"is {MAX_MARGINAL_BITS}. Use the estimates of `raw`, or the first two moments."
            )
        super().__init__(sum(bits))
        self._registers, self._within = split_wires(bits), []
        self._starts = np.cumsum([0, *(1 << k for k in bits)])
        for k, start in zip(bits, self._starts, strict=False):
            for mask in 1 << np.arange(k)[::-1]:
                having = start + np.flatnonzero(np.arange(1 << k) & mask)
                self._within.append((having, having - mask))
        shift = self.one_or_two.stop
        self.by_qubit = [
            (np.append(having, shift + also), np.append(without, shift + less))
            for (having, without), (also, less) in zip(self.by_qubit, self._within, strict=True)
        ]

    def totals(self, bits: np.ndarray) -> np.ndarray:
        counts = [
            np.bincount(bits[:, wires] @ (1 << np.arange(len(wires))[::-1]), None, 1 << len(wires))
            for wires in self._registers
        ]
        within = self._walsh_hadamard(np.concatenate(counts).astype(float))
        return np.append(super().totals(bits), within)

    def marginals(self, means: np.ndarray) -> list[np.ndarray]:
        """For each register, the quasi-probability of each value, along the last axis."""
        within = means[..., self.one_or_two.stop :].copy()
        parts = np.split(self._walsh_hadamard(within), self._starts[1:-1], axis=-1)
        return [part / part.shape[-1] for part in parts]

    def _walsh_hadamard(self, table: np.ndarray) -> np.ndarray:
        for having, without in self._within:
            one, zero = table[..., having], table[..., without]
            table[..., without], table[..., having] = zero + one, zero - one
        return table
