"""The grid: register widths, and the map between register values and physical values."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kwcirq.core import checks
from kwcirq.core.labels import aligned, default_labels
from kwcirq.core.limits import MAX_BITS


def finite_array(name: str, values: ArrayLike) -> np.ndarray:
    """A copy of `values` as floats, if all are real and finite."""
    try:
        if hasattr(values, "toarray"):  # a SciPy sparse matrix
            values = values.toarray()
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, in rows of equal length.") from None
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(f"{name} must be finite; replace the NaN or infinity at {where}.")
    return array


def per_dimension(name: str, values: ArrayLike, dimensions: int) -> np.ndarray:
    """One finite float per dimension, from as many or from one for all."""
    array = finite_array(name, values)
    if array.shape not in ((), (dimensions,)):
        raise ValueError(
            f"{name} has shape {array.shape}; give one number, or one for each of the "
            f"{dimensions} dimensions."
        )
    return read_only(np.broadcast_to(array, dimensions).copy())


def widths(bits: Any, dimensions: int) -> tuple[int, ...]:
    """One register width per dimension, from as many or from one for all."""
    each = list(bits) if np.ndim(bits) else [bits] * dimensions
    if len(each) != dimensions:
        raise ValueError(
            f"bits has {len(each)} entries; give one width, or one for each of the "
            f"{dimensions} dimensions."
        )
    return tuple(checks.whole("bits", k, 1, MAX_BITS) for k in each)


def read_only(array: np.ndarray) -> np.ndarray:
    """The array itself, locked against writes."""
    array.flags.writeable = False
    return array


def register_values(bits: int) -> np.ndarray:
    """The two's complement value of each basis state of a register, in Cirq's order."""
    return np.roll(np.arange(-(1 << bits - 1), 1 << bits - 1), 1 << bits - 1)


def bit_weights(bits: int) -> np.ndarray:
    """Weights w, most significant first, with x = n + 1/2 = sum of w_a Z_a."""
    weights = -np.exp2(np.arange(bits - 2.0, -2, -1))
    weights[0] *= -1
    return weights


def spins(values: np.ndarray, bits: int) -> np.ndarray:
    """The Z eigenvalues of the qubits that hold `values`, along a new last axis."""
    return 1.0 - 2 * (values[..., None] >> np.arange(bits - 1, -1, -1) & 1)


def _locked(values: ArrayLike) -> np.ndarray:
    return read_only(finite_array("A grid's step or centre", values))


def _widths(bits: Iterable[int]) -> tuple[int, ...]:
    return tuple(checks.whole("bits", k, 1, MAX_BITS) for k in bits)


def _strings(labels: Iterable[str]) -> tuple[str, ...]:
    return tuple(map(str, labels))


def _entries(array: np.ndarray) -> tuple[float, ...]:
    return tuple(array.tolist())


@attrs.frozen(repr=False)
class Grid:
    """Where the register values lie: n stands for centre + (n + 1/2) * step.

    Attributes:
        bits: The width of each register.
        step: The distance between neighbouring points, per dimension.
        centre: The middle of each dimension's range.
        labels: The name of each dimension.

    Example:
        >>> grid = kwcirq.Grid(bits=[2], step=[0.5], centre=[10.0], labels=["mass"])
        >>> grid.bounds.tolist(), grid.encode([10.3]).tolist()
        ([[9.25, 10.75]], [0])
    """

    bits: tuple[int, ...] = attrs.field(converter=_widths)
    step: np.ndarray = attrs.field(converter=_locked, eq=_entries)
    centre: np.ndarray = attrs.field(converter=_locked, eq=_entries)
    labels: tuple[str, ...] = attrs.field(converter=_strings)

    def __attrs_post_init__(self) -> None:
        shapes = {self.step.shape, self.centre.shape, (len(self.labels),)}
        if shapes != {(len(self.bits),)} or not (self.step > 0).all():
            raise ValueError("Give a grid one positive step, centre and label for each register.")

    def _in_order(self, values: ArrayLike) -> Any:
        """Labelled values in the grid's order, if it has labels of its own."""
        named = self.labels != default_labels(len(self.bits))
        return aligned("values", values, self.labels if named else None, (-1,))

    @property
    def bounds(self) -> np.ndarray:
        """The lowest and highest point of each dimension, of shape (dimensions, 2)."""
        reach = (np.exp2(self.bits) - 1) * self.step / 2
        return np.stack([self.centre - reach, self.centre + reach], axis=1)

    def decode(self, values: ArrayLike) -> np.ndarray:
        """Physical values of signed register values, whose last axis runs over dimensions."""
        return self.centre + (np.asarray(self._in_order(values)) + 0.5) * self.step

    def encode(self, values: ArrayLike) -> np.ndarray:
        """The signed register values nearest to physical values; the inverse of `decode`."""
        n = np.floor((finite_array("values", self._in_order(values)) - self.centre) / self.step)
        half = np.exp2(self.bits) / 2
        if ((n < -half) | (n >= half)).any():
            raise ValueError("A value lies outside the grid; keep within `bounds`, or widen them.")
        return n.astype(np.int64)

    def __repr__(self) -> str:
        return (
            f"kwcirq.Grid(bits={self.bits}, step={self.step.tolist()}, "
            f"centre={self.centre.tolist()}, labels={self.labels})"
        )
