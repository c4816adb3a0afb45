"""Readout errors, taken to be independent between qubits, and how to undo them on average."""

import numpy as np

# Below this contrast, correction would multiply a qubit's noise more than tenfold.
_LEAST_CONTRAST = 0.1


class Readout:
    """Each qubit's confusion, from the bits read after preparing all zeros and all ones.

    A qubit whose Z is z reads `offset + contrast * z` on average. Inverting that shot by shot makes
    every product over distinct qubits right on average, with no matrix over all of them.
    """

    def __init__(self, zeros: np.ndarray, ones: np.ndarray) -> None:
        means = np.array([1 - 2 * bits.mean(axis=0) for bits in (zeros, ones)])
        self._offset, self._contrast = means.mean(axis=0), (means[0] - means[1]) / 2
        # The variance of each of the two means, by qubit.
        self.variances = (1 - means**2) / [[len(zeros)], [len(ones)]]
        if self._contrast.min() < _LEAST_CONTRAST:
            raise ValueError(
                f"Measured qubit {self._contrast.argmin()} (counting through the registers) reads "
                f"almost the same for 0 and 1, so its readout cannot be corrected. Exclude it."
            )

    def correct(self, spins: np.ndarray) -> np.ndarray:
        """Estimates of the true Z values, from measured ones of shape (shots, qubits)."""
        return (spins - self._offset) / self._contrast

    def slopes(self, corrected: np.ndarray) -> np.ndarray:
        """The derivatives of corrected values by the two calibration means, on a new first axis."""
        return np.array([-1 - corrected, corrected - 1]) / (2 * self._contrast)
