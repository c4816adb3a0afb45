"""Measured registers, and estimates with error bars."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import cirq
import numpy as np
from numpy.typing import ArrayLike

from kwcirq.core.grid import Grid, bit_weights, finite_array, read_only
from kwcirq.core.limits import BASES
from kwcirq.running.circuits import (
    CALIBRATION_KEYS,
    Runnable,
    measured_circuits,
    program_of,
)
from kwcirq.running.ordering import unsorted
from kwcirq.running.readout import Readout


def _flattened(results: Any) -> Iterator[cirq.Result]:
    if isinstance(results, cirq.Result):
        yield results
    elif isinstance(results, Iterable) and not isinstance(results, str):
        for each in results:
            yield from _flattened(each)
    else:
        raise ValueError(
            f"results holds a {type(results).__name__}; give what a sampler's run, run_sweep or "
            f"run_batch returns."
        )


class Shots:
    """The outcomes of measuring every register. `kwcirq.sample` and `from_results` make one.

    `integers` and `values` are always as read. If the run had readout calibration, the estimates
    are corrected by it, and their standard errors include its uncertainty. One shot gives NaN
    for a standard error.
    """

    def __init__(
        self, grid: Grid, basis: str, bits: np.ndarray, readout: Readout | None = None
    ) -> None:
        self._grid, self._basis, self._bits, self._readout = grid, basis, bits, readout
        # A register's x = n + 1/2 is a weighted sum of the Z values of its qubits.
        self._weights = np.concatenate([bit_weights(k) for k in grid.bits])
        self._owners = np.repeat(np.arange(len(grid.bits)), grid.bits)

    @staticmethod
    def circuits(
        program: Runnable, *, basis: str = "position", correct_readout: bool = False
    ) -> list[cirq.Circuit]:
        """The circuits that `kwcirq.sample` would run, for you to run and give to `from_results`.

        The first measures the registers in order, most significant qubit first, under the key
        `basis`. With `correct_readout`, two more measure the same qubits in all "zeros" and "ones".
        """
        return measured_circuits(program, basis, correct_readout)

    @classmethod
    def from_results(cls, program: Runnable, results: cirq.Result | Iterable[Any]) -> Shots:
        """Decodes results of `circuits`, in any order. Repeated runs of a circuit are pooled."""
        grid = program_of(program).grid
        runs: dict[str, list[np.ndarray]] = {}
        for result in _flattened(results):
            for key, bits in result.measurements.items():
                if key in BASES + CALIBRATION_KEYS and len(bits):
                    if bits.shape[1] != sum(grid.bits):
                        raise ValueError(
                            f"The key {key!r} holds {bits.shape[1]} qubits, but the registers "
                            f"have {sum(grid.bits)}. Give the program that was run."
                        )
                    runs.setdefault(key, []).append(unsorted(bits.astype(np.int8)))
        bases = [key for key in BASES if key in runs]
        calibration = [np.concatenate(runs[key]) for key in CALIBRATION_KEYS if key in runs]
        if len(bases) != 1 or len(calibration) == 1:
            raise ValueError(
                f"The results have shots for {sorted(runs)}, but need them for either 'position' "
                f"or 'momentum', and for both or neither of 'zeros' and 'ones'. Run the circuits "
                f"of one call of Shots.circuits."
            )
        readout = Readout(*calibration) if calibration else None
        if bases == ["momentum"]:
            step = 2 * np.pi / (np.exp2(grid.bits) * grid.step)
            grid = Grid(grid.bits, step, np.zeros_like(step), grid.labels)
        return cls(grid, bases[0], np.concatenate(runs[bases[0]]), readout)

    @property
    def basis(self) -> str:
        """What was measured: "position" or "momentum"."""
        return self._basis

    @functools.cached_property
    def integers(self) -> np.ndarray:
        """The signed register values n, of shape (shots, dimensions)."""
        centred = self._by_register((1 - 2 * self._bits) * self._weights)
        return read_only(np.floor(centred).astype(np.int64))

    @functools.cached_property
    def values(self) -> np.ndarray:
        """`integers` in physical units; a momentum is (n + 1/2) 2 pi / (2^k step)."""
        return read_only(self._grid.decode(self.integers))

    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        """<v_i> and its standard error."""
        values, _ = self._corrected
        variance = self._variance_of_mean(values.var(axis=0))
        if self._readout:
            slopes = self._readout.slopes(self._spins.mean(axis=0)) * self._scales
            variance += self._by_register(slopes**2 * self._readout.variances).sum(axis=0)
        return values.mean(axis=0), np.sqrt(variance)

    def second_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix <v_i v_j>, with no mean subtracted, and its standard errors."""
        values, excess = self._corrected
        moments = values.T @ values / len(self) - np.diag(excess.mean(axis=0))
        # Products are taken about the mean, or a large one would swamp their spread.
        mean = values.mean(axis=0)
        d = values - mean
        covariance, third = d.T @ d / len(self), (d**2).T @ d / len(self)
        half = mean**2 * d.var(axis=0)[:, None] + 2 * mean * third
        spread = (d**2).T @ d**2 / len(self) - covariance**2 + half + half.T
        spread += 2 * np.outer(mean, mean) * covariance
        np.fill_diagonal(spread, (values**2 - excess).var(axis=0))
        variance = self._variance_of_mean(np.maximum(spread, 0))
        if self._readout:
            shares = self._sensitivity(self._readout) ** 2 * self._readout.variances[:, None]
            part = self._by_register(shares.sum(axis=0))
            variance += part + part.T + 2 * np.diag(part.diagonal())
        return moments, np.sqrt(variance)

    def quadratic(self, matrix: ArrayLike) -> tuple[float, float]:
        """<v^T A v> for a matrix A, and its standard error, which allows for correlated terms."""
        form, size = finite_array("matrix", matrix), len(self._grid.bits)
        if form.shape != (size, size):
            raise ValueError(f"matrix has shape {form.shape}; give one of shape {(size, size)}.")
        values, excess = self._corrected
        each = ((values @ form) * values).sum(axis=1) - excess @ form.diagonal()
        variance = self._variance_of_mean(each.var())
        if self._readout:
            slopes = (self._sensitivity(self._readout) * (form + form.T)[:, self._owners]).sum(1)
            variance += (slopes**2 * self._readout.variances).sum()
        return float(each.mean()), float(np.sqrt(variance))

    def _about(self, origin: np.ndarray) -> Shots:
        """The same shots with values measured from another origin."""
        grid = attrs.evolve(self._grid, centre=self._grid.centre - origin)
        return Shots(grid, self._basis, self._bits, self._readout)

    def _by_register(self, by_qubit: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_qubit, np.cumsum([0, *self._grid.bits[:-1]]), axis=-1)

    def _variance_of_mean(self, spread: np.ndarray) -> np.ndarray:
        return spread / (len(self) - 1 or np.nan)

    @property
    def _scales(self) -> np.ndarray:
        return self._weights * self._grid.step[self._owners]

    @functools.cached_property
    def _spins(self) -> np.ndarray:
        spins = 1.0 - 2 * self._bits
        return self._readout.correct(spins) if self._readout else spins

    @functools.cached_property
    def _corrected(self) -> tuple[np.ndarray, np.ndarray]:
        """Each shot's estimate of v, and by how much its square overestimates v^2.

        A true Z squares to one, but a corrected one does not.
        """
        return (
            self._grid.centre + self._by_register(self._spins * self._scales),
            self._by_register((self._spins**2 - 1) * self._scales**2),
        )

    def _sensitivity(self, readout: Readout) -> np.ndarray:
        """[m, j, q]: how calibration mean m of qubit q moves <v_i v_j> through q's register i."""
        slopes = readout.slopes(self._spins) * self._scales
        result = self._corrected[0].T @ slopes / len(self)
        own = (slopes * self._spins).mean(axis=1) * self._scales
        result[:, self._owners, np.arange(len(self._owners))] -= own
        return result

    def __len__(self) -> int:
        return len(self._bits)

    def __repr__(self) -> str:
        return (
            f"<Shots: {len(self)} of {len(self._grid.bits)} registers in {self.basis}"
            f"{', with readout correction' * bool(self._readout)}>"
        )
