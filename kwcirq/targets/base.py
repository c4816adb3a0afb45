"""What methods and engines may ask of any target."""

import abc

import numpy as np

from kwcirq.core.grid import Grid
from kwcirq.core.limits import MAX_STATE_QUBITS


class Target(abc.ABC):
    """A state of some registers, to be prepared."""

    @property
    @abc.abstractmethod
    def grid(self) -> Grid:
        """The registers, and the physical value of each grid point."""

    @property
    @abc.abstractmethod
    def tail_weight(self) -> float:
        """The digitisation error: the continuous state's weight outside the grid."""

    @abc.abstractmethod
    def _amplitudes(self) -> np.ndarray:
        """`amplitudes`, for a caller that has checked the memory itself."""

    @property
    def bits(self) -> tuple[int, ...]:
        """The width of each register."""
        return self.grid.bits

    @property
    def dimensions(self) -> int:
        """The number of variables, the paper's N."""
        return len(self.bits)

    def amplitudes(self) -> np.ndarray:
        """The optimal digitised state: truncated to the grid, normalised, flat, in Cirq's order."""
        if sum(self.bits) > MAX_STATE_QUBITS:
            raise ValueError(
                f"A state of {sum(self.bits)} qubits is too large to hold in memory: the limit is "
                f"{MAX_STATE_QUBITS}. Use fewer bits or dimensions, or the sampled engine."
            )
        return self._amplitudes()
