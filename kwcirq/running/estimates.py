"""Estimates from the records of a run, with error bars by the jackknife."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kwcirq.core.grid import Grid, bit_weights, register_values
from kwcirq.running.mitigation import MITIGATIONS
from kwcirq.running.mitigation.base import MAIN, RIVAL
from kwcirq.running.parities import Pairs, Parities, WithinRegisters
from kwcirq.running.records import Record, mitigations_of

# With B blocks an error bar is good to (2 B)^(-1/2). Wide runs get fewer, to bound their memory.
_MOST_BLOCKS, _FEWEST_BLOCKS, _MOST_ENTRIES = 100, 20, 10**7


def integers_of(bits: np.ndarray, widths: tuple[int, ...]) -> np.ndarray:
    """The signed value of each register in each row of bits."""
    integers = np.empty((len(bits), len(widths)), dtype=np.int64)
    for i, register in enumerate(np.split(bits, np.cumsum(widths)[:-1], axis=1)):
        integers[:, i] = register @ (1 << np.arange(widths[i])[::-1])
    return integers - ((integers >> np.array(widths) - 1) << widths)


@attrs.frozen(eq=False)
class Moments:
    """What `Shots.estimate` gives its function: expectation values of the registers' values v."""

    _source: Jackknife
    _row: int

    @property
    def mean(self) -> np.ndarray:
        """<v_i>."""
        return self._source.grid.centre + self._source.centred[0][self._row]

    @property
    def second_moments(self) -> np.ndarray:
        """<v_i v_j>."""
        centre, (first, second) = self._source.grid.centre, self._source.centred
        cross = np.outer(centre, first[self._row] + centre / 2)
        return second[self._row] + (cross + cross.T)

    def of(self, function: Callable[[np.ndarray], ArrayLike]) -> np.ndarray:
        """<f(v_i)>, for a function that acts on each entry of an array."""
        marginals = self._source.marginals
        return np.array([chances[self._row] @ function(values) for values, chances in marginals])


class Jackknife:
    """Mitigated moments of all the shots, and of all but each block in turn.

    A block takes whole twirls, and a share of every label. So the scatter over blocks covers the
    shots, the twirls and the readout calibration, whatever the mitigations do with them.

    Moments have one row for all shots and one for each block left out. If a mitigation gives a
    rival estimate, as many rows of that follow.
    """

    def __init__(self, grid: Grid, records: Mapping[str, Record]) -> None:
        self.grid, self._records = grid, records
        self._mitigations = [MITIGATIONS.load(name) for name in mitigations_of(records)]
        affordable = max(_MOST_ENTRIES // sum(grid.bits) ** 2, _FEWEST_BLOCKS)
        units = (len(record.sizes or record.bits) for record in records.values())
        blocks = min(_MOST_BLOCKS, affordable, *units)
        self._blocks = blocks if blocks > 1 else 0

    def _means(self, record: Record, totals: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The mean over all shots, then without each block, given the totals over any of them."""
        edges = np.cumsum([0, *record.sizes]) if record.sizes else np.arange(len(record.bits) + 1)
        edges = edges[np.linspace(0, len(edges) - 1, max(self._blocks, 1) + 1).round().astype(int)]
        parts = np.array([totals(bits) for bits in np.split(record.bits, edges[1:-1])])
        left_out = np.concatenate([0 * parts[:1], parts[: self._blocks]])
        counts = edges[-1] - np.append(0, np.diff(edges)[: self._blocks])
        return ((parts.sum(axis=0) - left_out).T / counts).T

    def _mitigated(self, parities: Parities) -> np.ndarray:
        tables = {k: self._means(record, parities.totals) for k, record in self._records.items()}
        for mitigation in self._mitigations:
            tables = mitigation.combine(tables, parities)
        return np.concatenate([tables[label] for label in (MAIN, RIVAL) if label in tables])

    @functools.cached_property
    def centred(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and second moments about the grid's centre."""
        grid = self.grid

        def products(bits: np.ndarray) -> np.ndarray:
            values = (integers_of(bits, grid.bits) + 0.5) * grid.step
            values = np.column_stack([np.ones(len(bits)), values])
            return values.T @ values

        if self._mitigations:
            # A register's value about the centre is a weighted sum of its qubits' Z.
            steps = zip(grid.bits, grid.step, strict=True)
            weights = np.concatenate([[1.0], *(bit_weights(k) * step for k, step in steps)])
            starts, pairs = np.cumsum([0, 1, *grid.bits[:-1]]), Pairs(sum(grid.bits))
            matrices = self._mitigated(pairs)[:, pairs.index] * np.outer(weights, weights)
            matrices = np.add.reduceat(np.add.reduceat(matrices, starts, axis=1), starts, axis=2)
        else:
            matrices = self._means(self._records[MAIN], products)
        return matrices[:, 0, 1:], matrices[:, 1:, 1:]

    @functools.cached_property
    def marginals(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each register, some values and the quasi-probability of each."""
        grid, record = self.grid, self._records[MAIN]
        if self._mitigations:
            parities = WithinRegisters(grid.bits)
            points = list(map(register_values, grid.bits))
            chances = parities.marginals(self._mitigated(parities))
        else:
            points, chances = [], []
            for column in integers_of(record.bits, grid.bits).T:
                seen, which = np.unique(column, return_inverse=True)
                count = functools.partial(np.bincount, minlength=len(seen))
                points.append(seen)
                chances.append(self._means(Record(which, record.sizes), count))
        places = zip(grid.centre, points, grid.step, chances, strict=True)
        return [(centre + (n + 0.5) * step, p) for centre, n, step, p in places]

    def estimate(self, function: Callable[[Moments], ArrayLike]) -> tuple[Any, Any]:
        """See `Shots.estimate`."""
        rows = self._blocks + 1
        values = np.array([function(Moments(self, row)) for row in range(rows)], dtype=float)
        variance = self._variance(values)
        if self._mitigations and len(self.centred[0]) > rows:
            gaps = values - np.array([function(Moments(self, rows + row)) for row in range(rows)])
            # Part of the gap is statistical, and that is counted already.
            variance += np.maximum(gaps[0] ** 2 - self._variance(gaps), 0)
        value, error = values[0], np.sqrt(variance)
        return (value, error) if value.ndim else (float(value), float(error))

    def _variance(self, values: np.ndarray) -> np.ndarray:
        if not self._blocks:
            return np.full(values.shape[1:], np.nan)
        return (self._blocks - 1) * values[1:].var(axis=0)
