"""A target given as a matrix product state, and any target turned into one."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from kwcirq.core import checks, covariance, machine
from kwcirq.core.grid import Grid
from kwcirq.core.mps import MatrixProductState, Truncation
from kwcirq.core.mps.ordering import chain_order
from kwcirq.targets.base import Target
from kwcirq.targets.gaussian import Gaussian
from kwcirq.targets.mps_gaussian import gaussian_mps

_DENSE_QUBITS = 16  # up to here, decomposing all amplitudes takes some milliseconds


class MpsTarget(Target):
    """A state to prepare that is given as a matrix product state, real or complex.

    Args:
        state: The state.
        grid: Its registers, and the physical value of each grid point.
        tail_weight: Its digitisation error.

    Example:
        >>> from kwcirq.targets.mps import MpsTarget, as_mps
        >>> gaussian = kwcirq.Gaussian(np.eye(3), bits=3)
        >>> MpsTarget(as_mps(gaussian), gaussian.grid)
        <MpsTarget of 3 dimensions on 9 qubits: bond dimension 1>
    """

    def __init__(self, state: MatrixProductState, grid: Grid, tail_weight: float = 0.0) -> None:
        if state.bits != tuple(grid.bits):
            raise ValueError(
                f"The state has registers of {list(state.bits)} bits, and the grid of "
                f"{list(grid.bits)}. Make them equal."
            )
        self._state, self._grid = state.copy(), grid
        self._tail_weight = checks.finite("tail_weight", tail_weight)

    @property
    def state(self) -> MatrixProductState:
        """A copy of the state."""
        return self._state.copy()

    @property
    def grid(self) -> Grid:
        """See `Target`."""
        return self._grid

    @property
    def tail_weight(self) -> float:
        """See `Target`."""
        return self._tail_weight

    def _amplitudes(self) -> np.ndarray:
        return self._state.vector()

    def __repr__(self) -> str:
        return (
            f"<MpsTarget of {self.dimensions} dimensions on {sum(self.bits)} qubits: bond "
            f"dimension {self._state.bond_dimension}>"
        )


@functools.lru_cache(maxsize=4)
def order_of(target: Target) -> tuple[int, ...]:
    """The order of registers in `as_mps(target)`. For a Gaussian it keeps the bonds small."""
    if isinstance(target, MpsTarget):
        return target.state.order
    if isinstance(target, Gaussian):
        return chain_order(covariance.correlation(target.precision))
    return tuple(range(target.dimensions))


def as_mps(
    target: Target, truncation: Truncation | None = None, *, order: Sequence[int] | None = None
) -> MatrixProductState:
    """Any target's optimal state as a matrix product state, which the caller may change.

    Args:
        target: A Gaussian or an `MpsTarget` of any size, or another that fits in memory.
        truncation: What may be discarded. By default an `MpsTarget` is returned whole.
        order: The register at each position of the chain; by default `order_of(target)`.

    Raises:
        BondLimitError: If the target is too entangled.
    """
    order = order_of(target) if order is None else tuple(order)
    if isinstance(target, MpsTarget) and order == order_of(target):
        state = target.state
        # The target is this state by definition, whatever was discarded in making it.
        state.truncation_error = state.lost_to_limit = 0.0
        return state.compress(truncation) if truncation else state
    return _converted(target, truncation or Truncation(), order).copy()


@functools.lru_cache(maxsize=2)
def _converted(
    target: Target, truncation: Truncation, order: tuple[int, ...]
) -> MatrixProductState:
    with machine.one_blas_thread():
        if isinstance(target, Gaussian) and sum(target.bits) > _DENSE_QUBITS:
            return gaussian_mps(target, order, truncation)
        amplitudes = target.amplitudes()
        return MatrixProductState.from_vector(amplitudes, target.bits, order, truncation=truncation)
