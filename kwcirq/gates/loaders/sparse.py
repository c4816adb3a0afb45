"""The sparse loader: a rotation tree that keeps only the Walsh terms worth their CNOTs.

Qubits are set from the most significant down. The logarithm of a Gaussian is quadratic, so below
the first few qubits each angle is almost linear in the earlier ones and needs few terms.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
import scipy.special

from kwcirq.core import checks
from kwcirq.core.allocation import allocate
from kwcirq.core.gate import CNOT, Composite, H, Part, ones, write
from kwcirq.core.least_squares import GreedyFit
from kwcirq.core.limits import MAX_BITS
from kwcirq.gates.loaders.exact import is_symmetric, rotation_tree
from kwcirq.gates.loaders.rotations import MultiplexedRy, walsh

_TABLE_BITS = 14  # leading qubits whose probabilities are tabulated
_CONTROL_BITS = 11  # leading qubits that an angle may depend on

# The probability and the Ry angle for each value of the leading qubits.
_Level = tuple[np.ndarray, np.ndarray]


@attrs.frozen(repr=False, cache_hash=True)
class SparseLoader(Composite):
    """|0> -> a one-dimensional Gaussian, with no work qubit and no table of 2^k entries.

    Example:
        >>> loader = gates.SparseLoader.for_gaussian(12, variance=300.0, infidelity=1e-6)
        >>> loader.cost.cnots < 50
        True

    References:
        It truncates the uniformly controlled rotations of Mottonen, Vartiainen, Bergholm and
        Salomaa, arXiv:quant-ph/0407010.
    """

    loader_name = "sparse"

    @classmethod
    def for_gaussian(
        cls, bits: int, *, variance: float, mean: float = -0.5, infidelity: float = 1e-6
    ) -> SparseLoader:
        """The loader of the Gaussian truncated to a two's complement register.

        Args:
            bits: The width of the register.
            variance: The variance of the probabilities, in grid steps squared.
            mean: The mean of the register's value.
            infidelity: The budget for 1 - F, which is met down to about 1e-12.
        """
        return fit_gaussian(
            checks.whole("bits", bits, 1, MAX_BITS),
            checks.positive("variance", variance),
            checks.finite("mean", mean),
            checks.budget(infidelity),
        )[0]


def fit_table(amplitudes: np.ndarray, infidelity: float) -> tuple[SparseLoader, float]:
    """The loader of a small real state, and its predicted infidelity."""
    bits = len(amplitudes).bit_length() - 1
    mirrored = is_symmetric(amplitudes)
    table = amplitudes[: len(amplitudes) >> mirrored]
    levels = list(rotation_tree(table / np.linalg.norm(table)))
    steps, error = _fit_tree(levels, range(mirrored, bits), infidelity)
    return SparseLoader(bits, steps + (_mirror(bits) if mirrored else [])), error


def fit_gaussian(
    bits: int, variance: float, mean: float, infidelity: float
) -> tuple[SparseLoader, float]:
    """The loader of a Gaussian of any width, and its predicted infidelity."""
    half, sigma = 1 << bits - 1, math.sqrt(variance)
    # Only the points within `reach` of the mode are loaded; the rest is a twentieth of the budget.
    reach = 1 - sigma * scipy.special.ndtri(infidelity / 80)
    mode = min(max(mean, -half), half - 1)
    low, high = max(math.ceil(mode - reach), -half), min(math.floor(mode + reach), half - 1)
    if mean == -0.5:
        width, start, finish = high.bit_length(), 0, _mirror(bits)
    else:
        width, start, finish = _window(bits, low, high)
    levels = list(_gaussian_levels(width, mean - start, variance))
    clipped = infidelity / 20 if width + (mean == -0.5) < bits else 0.0
    steps, error = _fit_tree(levels, range(bits - width, bits), 0.98 * infidelity - clipped)
    return SparseLoader(bits, steps + finish), error + clipped


def _mirror(bits: int) -> list[Part]:
    """Turns the state of n >= 0 into the even one."""
    return [(H, (0,)), *((CNOT, (0, wire)) for wire in range(1, bits))]


def _window(bits: int, low: int, high: int) -> tuple[int, int, list[Part]]:
    """Two neighbouring aligned blocks that cover [low, high].

    Returns their joint width in bits, their first point, and the gates that turn an offset from
    that point into the register's value.
    """
    block = next(b for b in range(bits) if (high >> b) - (low >> b) <= 1)
    first = min(low >> block, (1 << bits - 1 - block) - 2) if block < bits - 1 else -1
    upper = range(bits - block)
    copies = [(CNOT, (upper[-1], wire)) for wire in ones(first ^ first + 1, upper)[1:]]
    return block + 1, first << block, [*copies, *write(first, upper)]


def _gaussian_levels(width: int, mean: float, variance: float) -> Iterator[_Level]:
    """The rotation tree of a Gaussian on 0 <= n < 2^width."""

    def centres(leading: int) -> np.ndarray:
        return (np.arange(1 << leading) + 0.5) * 2.0 ** (width - leading) - 0.5 - mean

    exponent = -(centres(min(width, _TABLE_BITS)) ** 2) / (4 * variance)
    table = np.exp(exponent - exponent.max())
    tree = list(rotation_tree(table / np.linalg.norm(table)))
    yield from tree[: _CONTROL_BITS + 1]
    for level in range(_CONTROL_BITS + 1, width):
        # The two halves of so small a cell differ by the slope of the density across it.
        slope = -centres(_CONTROL_BITS) * 2.0 ** (width - level - 1) / (2 * variance)
        yield tree[_CONTROL_BITS][0], 2 * np.arctan(np.exp(np.clip(slope, -50, 50)))


def _fit_tree(
    levels: Sequence[_Level], wires: Sequence[int], allowance: float
) -> tuple[list[Part], float]:
    fits = [_LevelFit(*level, allowance / (8 * len(levels))) for level in levels]
    choices = allocate([(fit.costs, fit.errors) for fit in fits], allowance)
    steps: list[Part] = []
    for wire, fit, choice in zip(wires, fits, choices, strict=True):
        gate = fit.gate(choice)
        steps.append((gate, (*wires[: gate.controls], wire)))
    return steps, sum(fit.errors[choice] for fit, choice in zip(fits, choices, strict=True))


class _LevelFit:
    """Ever better approximations of one level's angles, each one Walsh term longer.

    An angle that is off by d costs at most d^2 / 4 of fidelity, weighted by its probability. The
    terms lie on a walk that ends at the empty mask; the next is the one that gains most for the
    CNOTs of its detour.
    """

    def __init__(self, weights: np.ndarray, angles: np.ndarray, goal: float) -> None:
        self._controls = len(angles).bit_length() - 1
        masks = np.arange(len(angles))
        spectrum = walsh(weights)
        # Without its mean, a small remainder of the angle is not lost to rounding.
        self._mean = float(weights @ angles)
        halves = (angles - self._mean) / 2
        self._fit = GreedyFit(
            lambda mask: spectrum[masks ^ mask],
            np.full(len(masks), spectrum[0]),
            walsh(weights * halves),
            float(weights @ halves**2),
        )
        self._fit.add(0)
        self._walk, self.costs = [0], [0]
        # The extra CNOTs to visit each mask just before each stop of the walk.
        detours = [self._detours(masks, 0)]
        while self._fit.errors[-1] > goal and (gains := self._fit.gains()).max() > 1e-18:
            table = np.array(detours)
            mask = int((gains / (table.min(axis=0) + 0.5)).argmax())
            stop = int(table[:, mask].argmin())
            self._fit.add(mask)
            self._walk.insert(stop, mask)
            self.costs.append(self.costs[-1] + int(table[stop, mask]))
            detours[stop : stop + 1] = (self._detours(masks, i) for i in (stop, stop + 1))
        self._fit.finish()
        self.errors = self._fit.errors[1:]

    def _detours(self, masks: np.ndarray, stop: int) -> np.ndarray:
        away = masks ^ self._walk[stop]
        if stop == 0:
            return np.bitwise_count(away)
        # A bit is flipped and flipped back where it differs from both ends of the leg.
        return 2 * np.bitwise_count(away & (masks ^ self._walk[stop - 1]))

    def gate(self, terms: int) -> MultiplexedRy:
        """The rotation with this many terms beside the constant."""
        angles = dict(zip(self._fit.chosen, 2 * self._fit.coefficients(terms + 1), strict=False))
        angles[0] += self._mean
        walk = [mask for mask in self._walk if mask in angles]
        # Trailing controls that no term reads are left off the gate.
        unused = min(((m & -m).bit_length() - 1 for m in walk if m), default=self._controls)
        masks = [mask >> unused for mask in walk]
        return MultiplexedRy(
            self._controls - unused, masks, [angles[mask] for mask in walk], from_zero=True
        )
