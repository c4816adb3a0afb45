"""Greedy least squares: the core of both the sparse loader and the Fourier shear."""

from collections.abc import Callable

import numpy as np
import scipy.linalg


class GreedyFit:
    """Fits a target by a growing set of unit-scale features, refitting all at each step.

    It needs only inner products, and keeps a Cholesky factor of those chosen.

    Args:
        column: The inner products of one feature with all.
        norms: The inner product of each feature with itself.
        overlaps: The inner product of each feature with the target.
        error: The inner product of the target with itself.
    """

    def __init__(
        self,
        column: Callable[[int], np.ndarray],
        norms: np.ndarray,
        overlaps: np.ndarray,
        error: float,
    ) -> None:
        self._column = column
        self._norms, self._overlaps = norms.copy(), overlaps.copy()
        self._factor = np.empty((16, len(norms)))
        self._projections: list[float] = []
        self.chosen: list[int] = []
        self.errors = [error]

    def gains(self) -> np.ndarray:
        """How much each feature would lower the error; zero if it adds nothing new."""
        return self._overlaps**2 / np.where(self._norms > 1e-13, self._norms, np.inf)

    def add(self, feature: int) -> None:
        """Takes a feature into the fit."""
        n = len(self.chosen)
        if n == len(self._factor):
            self._factor = np.concatenate([self._factor, np.empty_like(self._factor)])
        length = self._norms[feature] ** 0.5
        row = (self._column(feature) - self._factor[:n, feature] @ self._factor[:n]) / length
        projection = float(self._overlaps[feature] / length)
        self._factor[n] = row
        self._overlaps -= projection * row
        self._norms -= row * row
        self._norms[feature] = 0
        self._projections.append(projection)
        self.chosen.append(feature)
        self.errors.append(max(self.errors[-1] - projection**2, 0.0))

    def finish(self) -> None:
        """Frees what only `gains` and `add` need."""
        self._factor = self._factor[: len(self.chosen), self.chosen]
        del self._column, self._norms, self._overlaps

    def prune(self) -> None:
        """Reorders the features, after `finish`, by dropping the least useful one at a time.

        This undoes early choices that later ones made redundant.
        """
        count = len(self.chosen)
        factor = np.triu(self._factor)
        root = scipy.linalg.solve_triangular(factor, np.eye(count), check_finite=False)
        inverse, weights = np.asfortranarray(root @ root.T), root @ self._projections
        kept, order = np.ones(count, dtype=bool), []
        for _ in range(count):
            losses = weights**2 / np.maximum(inverse.diagonal(), 1e-300)
            losses[~kept] = np.inf
            i = int(np.argmax(losses <= losses.min() * (1 + 1e-6)))
            step = inverse[i] / max(inverse[i, i], 1e-300)
            weights -= weights[i] * step
            inverse = scipy.linalg.blas.dger(-1, inverse[i].copy(), step, a=inverse, overwrite_a=1)
            kept[i] = False
            order.append(i)
        order.reverse()
        rotation, self._factor = np.linalg.qr(factor[:, order])
        projections = self._projections @ rotation
        self._projections, self.chosen = projections.tolist(), [self.chosen[i] for i in order]
        dropped = np.append(np.cumsum(projections[::-1] ** 2)[::-1], 0.0)
        self.errors = (self.errors[-1] + dropped).tolist()

    def coefficients(self, count: int) -> np.ndarray:
        """The best coefficients of the first `count` features chosen, after `finish`."""
        if not count:
            return np.zeros(0)
        return scipy.linalg.solve_triangular(
            self._factor[:count, :count], self._projections[:count], check_finite=False
        )
