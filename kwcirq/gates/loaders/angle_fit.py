"""Choosing the degree, coefficients and register widths of one Kitaev-Webb level.

The Taylor series of the angle converges too narrowly, so the coefficients are fitted, with each
value of mu_j weighted by its probability. Every candidate is judged by its fixed-point result.
"""

import math

import attrs
import numpy as np

from kwcirq.gates.arithmetic.polynomials import PiecewiseHorner
from kwcirq.gates.loaders.angle_step import ANGLE_BIAS, AngleStep, folded, squarer
from kwcirq.gates.loaders.theta import log_normalisation, rotation_angle

_MAX_DEGREE = 12
_MAX_POINTS = 2048


class Level:
    """Level j >= 1 of the recursion, for a mean in (-1, 0], as a weighted table of angles."""

    def __init__(self, level: int, mean: float, sigma: float, angle_bits: int) -> None:
        self._angle_bits = angle_bits
        # Rounding to b bits alone costs a twelfth of the square of the last digit.
        self.goal = (math.pi / 2) ** 2 * 4.0**-angle_bits / 5
        self.controls = min(level, angle_bits + 2)
        digits = 0 if mean == -0.5 else angle_bits + 2 - self.controls
        self._padding = tuple(int(-mean * 2**d) % 2 for d in range(1, digits + 1))
        values = np.arange(min(1 << level, _MAX_POINTS))
        if 1 << level > _MAX_POINTS:
            # Evenly spread, with no pattern in the low bits.
            values = ((values * (math.sqrt(5) - 1) / 2 % 1) * 2**level).astype(np.int64)
        leading = values >> level - self.controls
        means = (mean - values) / 2**level
        logs = log_normalisation(means, sigma=sigma)
        self._weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
        fractions = rotation_angle(means, sigma=sigma) * 2 / np.pi
        self._fractions = np.where(leading >> self.controls - 1, 1 - fractions, fractions)
        self._w = folded(leading, self.controls, self._padding)
        self._argument_bits = self.controls + len(self._padding)

    def error(self, fractions: np.ndarray | float) -> float:
        """The infidelity from applying these values of 2 alpha / pi, to second order."""
        return float(self._weights @ np.sin((fractions - self._fractions) * np.pi / 2) ** 2)

    def fit(self, *, piecewise: bool) -> tuple[AngleStep, float]:
        """The step of lowest degree and width that meets the goal, or else the most accurate."""
        one = 1 << self._argument_bits
        thresholds = sorted({one * i // 8 for i in range(2, 8)}) if piecewise else [None]
        tried = []
        for degree in range(_MAX_DEGREE + 1):
            for guard in (2, 3, 5):
                fits = [(*self._regress(t, degree, guard), t) for t in thresholds]
                pieces, residual, threshold = min(fits, key=lambda fit: fit[1])
                if residual > self.goal and degree < _MAX_DEGREE:
                    continue
                step = self._step(pieces, threshold, guard)
                tried.append((step, self.error(step._fractions(self._w))))
                if tried[-1][1] <= self.goal:
                    return tried[-1]
        return min(tried, key=lambda candidate: candidate[1])

    def _square_bits(self, guard: int) -> int:
        return min(2 * self._argument_bits, self._angle_bits + guard + 1)

    def _regress(
        self, threshold: int | None, degree: int, guard: int
    ) -> tuple[list[np.ndarray], float]:
        """Each piece's coefficients, fitted to the truncated square that the circuit holds."""
        one, width = 1 << self._argument_bits, self._square_bits(guard)
        middle = self._w >= (threshold or 0)
        argument = np.where(middle, one - self._w, self._w)
        square = squarer(self._argument_bits, width)._action_(argument, 0)[1] / 2**width
        features = np.vander(square, degree + 1, increasing=True)
        features *= np.where(middle, argument / one, 1)[:, None]
        wanted, fitted, pieces = self._fractions - middle / 2, middle / 2, []
        for inside in [middle] if threshold is None else [~middle, middle]:
            root = np.sqrt(self._weights[inside])
            # A small ridge keeps the coefficients, and so the integer bits, from growing.
            ridge = np.eye(degree + 1) * 2.0 ** -(self._angle_bits + 10 + degree)
            system = np.vstack([features[inside] * root[:, None], ridge])
            goal = np.concatenate([wanted[inside] * root, np.zeros(degree + 1)])
            pieces.append(np.linalg.lstsq(system, goal)[0])
            fitted[inside] += features[inside] @ pieces[-1]
        return pieces, self.error(fitted)

    def _step(self, pieces: list[np.ndarray], threshold: int | None, guard: int) -> AngleStep:
        width = self._angle_bits + guard
        split = (threshold or 0) / 2**self._argument_bits
        reaches = [1.0] if threshold is None else [split, 1 - split]
        largest = max(
            np.abs(np.polyval(piece[n:][::-1], np.linspace(0, reach**2, 33))).max()
            for piece, reach in zip(pieces, reaches, strict=True)
            for n in range(len(piece))
        )
        polynomial = PiecewiseHorner(
            np.rint(np.array(pieces) * 2**width) / 2**width,
            argument_bits=self._square_bits(guard),
            value_bits=int(1.05 * largest * 2**width + width).bit_length() + 1,
            fraction_bits=width,
        )
        step = AngleStep(self.controls, self._padding, self._angle_bits, polynomial, (), threshold)
        # The start takes up the mean of the truncation errors, and rounds to nearest.
        piece, products = step._products(self._w)
        missing = (self._fractions + ANGLE_BIAS) * 2**width - products + (2**guard - 1) / 2
        starts = [
            round(np.average(missing, weights=(self._weights * (piece == i)) + 1e-300)) % 2**width
            for i in range(len(pieces))
        ]
        return attrs.evolve(step, starts=starts)
