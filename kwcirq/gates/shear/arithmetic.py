"""The paper's shear: a permutation of grid points, computed by fixed-point arithmetic."""

import collections
import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kwcirq.core import checks
from kwcirq.core.gate import (
    ClassicalGate,
    Cost,
    Gate,
    Part,
    X,
    signed,
    total_cost,
    with_work,
    work_bits,
    write,
)
from kwcirq.core.grid import finite_array, per_dimension, widths
from kwcirq.core.limits import MAX_FRACTION_BITS, ROUNDINGS
from kwcirq.gates.arithmetic.adders import ConstantAdder, digit_counts
from kwcirq.gates.arithmetic.multipliers import ConstantMultiplier, shifted_adder


def paper_fraction_bits(bits: Sequence[int]) -> int:
    """The paper's r = k - 1 + ceil(log2(N - 1)), and r = k for N <= 2 as its authors take."""
    return max(bits) - 1 + max(len(bits) - 2, 1).bit_length()


def unitriangular(matrix: ArrayLike) -> np.ndarray:
    """The matrix as an array, if it can be a shear's M."""
    m = finite_array("matrix", matrix)
    if m.ndim != 2 or not m.size or not np.array_equal(np.tril(m), np.eye(len(m))):
        raise ValueError("matrix must be square, with ones on the diagonal and zeros below.")
    return m


class _Sum(NamedTuple):
    """One rounding: row += (start + sum of factor * unsigned source) >> fraction bits."""

    row: int
    columns: list[int]
    factors: list[int]
    start: int


@attrs.frozen(repr=False, init=False)
class ArithmeticShear(ClassicalGate):
    """n_i -> floor(x_i + offset_i + sum_{j>i} M_ij x_j) mod 2^k_i, where x = n + 1/2.

    This is Algorithm 2 of arXiv:2109.10918, and shears any input state. It uses at most 2r + 1
    work qubits.

    Args:
        matrix: The upper unitriangular M. It is rounded to multiples of 2^-r.
        bits: The width k of each two's complement register, or one width for all.
        fraction_bits: The paper's r; by default the paper's choice.
        offsets: A real shift for each register.
        rounding: "sum" rounds once a row. "term" rounds each product to the nearest integer, as
            Kitaev and Webb first proposed.

    Example:
        >>> shear = gates.ArithmeticShear([[1, 0.5], [0, 1]], bits=4)
        >>> shear.apply(1, 4)
        (3, 4)
    """

    matrix: tuple[tuple[float, ...], ...]
    bits: tuple[int, ...]
    fraction_bits: int
    offsets: tuple[float, ...]
    rounding: str

    def __init__(
        self,
        matrix: ArrayLike,
        bits: int | Sequence[int],
        *,
        fraction_bits: int | None = None,
        offsets: ArrayLike = 0.0,
        rounding: str = "sum",
    ) -> None:
        m = unitriangular(matrix)
        bits = widths(bits, len(m))
        r = paper_fraction_bits(bits) if fraction_bits is None else fraction_bits
        r = checks.whole("fraction_bits", r, 0, MAX_FRACTION_BITS)
        self.__attrs_init__(
            tuple(map(tuple, (np.ldexp(np.rint(np.ldexp(m, r)), -r) + 0.0).tolist())),
            bits,
            r,
            tuple(per_dimension("offsets", offsets, len(m)).tolist()),
            checks.choice("rounding", rounding, ROUNDINGS),
        )

    @functools.cached_property
    def _scale(self) -> int:
        """The fraction bits that some coefficient uses. Lower ones never carry."""
        entries = np.unique(self.matrix)
        return next(r for r in range(MAX_FRACTION_BITS + 1) if not (np.ldexp(entries, r) % 1).any())

    @functools.cached_property
    def _sums(self) -> list[_Sum]:
        sums = []
        # With its sign bit flipped a source holds x + (2^k - 1) / 2, which is never negative.
        spans = [(1 << k) - 1 for k in self.bits]
        for i, row in enumerate(np.ldexp(np.triu(self.matrix, 1), self._scale)):
            coupled = np.flatnonzero(row).tolist()
            groups = [[j] for j in coupled] if self.rounding == "term" and coupled else [coupled]
            for g, columns in enumerate(groups):
                factors = list(map(int, row[columns].tolist()))
                start = (Fraction(0 if g else self.offsets[i]) + Fraction(1, 2)) * 2**self._scale
                bias = sum(f * spans[j] for f, j in zip(factors, columns, strict=True))
                sums.append(_Sum(i, columns, factors, math.floor(start - Fraction(bias, 2))))
        return sums

    @property
    def _spare(self) -> int:
        """The work qubits left for carries."""
        return 2 * self.fraction_bits + 1 - self._scale

    def _constant_adder(self, term: _Sum) -> ConstantAdder:
        k = self.bits[term.row]
        constant = signed(term.start >> self._scale, k)
        return ConstantAdder(k, constant, max_work=2 * self.fraction_bits + 1)

    @functools.cached_property
    def _adders(self) -> list[tuple[Gate, int]]:
        """The adders inside all multipliers, with how often each occurs."""
        r = self._scale
        factors = collections.defaultdict(list)
        for term in self._sums:
            full = self.bits[term.row] + r
            for j, factor in zip(term.columns, term.factors, strict=True):
                factors[self.bits[j], full].append(factor)
        return [
            (shifted_adder(source, target, position, self._spare), times)
            for (source, full), values in factors.items()
            for position, times in enumerate(digit_counts(values, full))
            for target in (full, r)
            if times and position < target
        ]

    def _cost_(self) -> Cost:
        return total_cost([*self._adders, *((self._constant_adder(s), 1) for s in self._sums)])

    @functools.cached_property
    def signature(self) -> dict[str, int]:
        work = max(
            self._scale + max((work_bits(adder) for adder, _ in self._adders), default=0),
            *(work_bits(self._constant_adder(term)) for term in self._sums),
        )
        return {f"n{i}": k for i, k in enumerate(self.bits)} | {"work": work}

    def _parts_(self) -> Iterable[Part]:
        *registers, work = self._wires()
        fraction = work[: self._scale]
        for term in self._sums:
            target = registers[term.row]
            frame: list[Part] = [(X, registers[j][:1]) for j in term.columns]
            frame += write(term.start, fraction) if term.columns else []
            yield from frame
            yield from self._multiply(term, 1, registers, target + fraction, work)
            if fraction:
                yield from self._multiply(term, -1, registers, fraction, work)
            yield from frame
            if (adder := self._constant_adder(term)).constant:
                yield with_work(adder, target, work)

    def _multiply(
        self, term: _Sum, sign: int, registers: list[list[int]], target: list[int], work: list[int]
    ) -> Iterator[Part]:
        for j in term.columns:
            gate = ConstantMultiplier(
                sign * self.matrix[term.row][j],
                self.bits[j],
                len(target),
                fraction_bits=self._scale,
                signed=False,
                max_work=self._spare,
            )
            yield with_work(gate, registers[j] + target, work[self._scale :])

    def _action_(self, *values: Any) -> tuple[Any, ...]:
        points = np.array([[signed(v, k)] for v, k in zip(values, self.bits, strict=True)])
        return tuple(self._move(points)[:, 0])

    def _move(self, points: np.ndarray, *, inverse: bool = False) -> np.ndarray:
        """The action, or its inverse, on signed points of shape (dimensions, count)."""
        # Sums are needed only modulo 2^(k + r), so int64 may overflow harmlessly up to that.
        modulus = 1 << max(self.bits) + self._scale
        dtype = np.int64 if modulus < 1 << 63 else object
        halves = np.array([[1 << k - 1] for k in self.bits], dtype=dtype)
        unsigned = points.astype(dtype, order="C") + halves
        for term in reversed(self._sums) if inverse else self._sums:
            factors = np.array([f % modulus for f in term.factors], dtype=dtype)
            total = np.einsum("j,jk->k", factors, unsigned[term.columns]) + term.start % modulus
            shift = total >> self._scale
            unsigned[term.row] += -shift if inverse else shift
            unsigned[term.row] &= (1 << self.bits[term.row]) - 1
        return (unsigned - halves).astype(np.int64)
