"""The target: a multivariate Gaussian on a grid."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Sequence

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from kwcirq.core import covariance as matrices
from kwcirq.core.grid import Grid, per_dimension, read_only, register_values, widths
from kwcirq.targets import units
from kwcirq.targets.base import Target

# The weight that one dimension may lose, in position or momentum, without a warning.
_TOLERATED = 1e-2


class GridWarning(UserWarning):
    """The grid clips a Gaussian, or is too coarse to resolve it."""


class Gaussian(Target):
    """The state with amplitudes exp(-(n - mean)^T covariance^-1 (n - mean) / 4) on a grid.

    Each n_i is a two's complement integer. To work in physical units, use `from_units`.

    Args:
        covariance: The covariance matrix of the probabilities, in grid steps squared.
        mean: The mean of n, for all dimensions or for each; by default the centre, -1/2.
        bits: The width of every register, or of each.

    Raises:
        ValueError: If the covariance is not square, finite, symmetric and positive definite.

    Warns:
        GridWarning: If the grid clips the Gaussian or cannot resolve it.
    """

    def __init__(
        self, covariance: ArrayLike, mean: ArrayLike | None = None, bits: int | Sequence[int] = 3
    ) -> None:
        matrix = matrices.square("covariance", covariance)
        n = len(matrix)
        labels = matrices.names(None, n)
        grid = Grid(widths(bits, n), read_only(np.ones(n)), read_only(np.full(n, -0.5)), labels)
        self._set(
            matrices.positive_definite("covariance", matrix, labels),
            per_dimension("mean", -0.5 if mean is None else mean, n),
            grid,
        )
        warn_of_grid(self)

    def _set(self, covariance: np.ndarray, mean: np.ndarray, grid: Grid) -> None:
        self._covariance, self._mean, self._grid = read_only(covariance), read_only(mean), grid

    @classmethod
    def from_precision(
        cls, precision: ArrayLike, *, mean: ArrayLike | None = None, bits: int | Sequence[int] = 3
    ) -> Gaussian:
        """The Gaussian whose covariance is the inverse of `precision`."""
        matrix = matrices.square("precision", precision)
        matrix = matrices.positive_definite("precision", matrix, matrices.names(None, len(matrix)))
        return cls(matrices.inverse(matrix), mean, bits)

    @classmethod
    def from_units(
        cls,
        *,
        covariance: ArrayLike | None = None,
        standard_deviations: ArrayLike | None = None,
        correlation: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        bits: int | Sequence[int] | None = None,
        bounds: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
        tail_weight: float = 1e-4,
    ) -> Gaussian:
        """A Gaussian given in its own units, on a grid that suits it; see `grid`.

        Args:
            covariance: The covariance matrix, with variances on its diagonal.
            standard_deviations: Instead of `covariance`, one standard deviation per variable.
            correlation: The correlation matrix that goes with them; by default none.
            mean: The mean, for all variables or for each; by default zero.
            bits: The width of every register, or of each; by default the fewest that keep to
                `tail_weight`.
            bounds: The lowest and highest grid point, for all variables or for each. By default
                the grid is centred on the mean, and reaches as many standard deviations out in
                position as in momentum.
            labels: A name for each variable, used in messages and reports.
            tail_weight: The weight that may fall outside the grid when `bits` is not given.
        """
        matrix, names = units.covariance_from(covariance, standard_deviations, correlation, labels)
        centre = per_dimension("mean", 0.0 if mean is None else mean, len(matrix))
        grid = units.choose_grid(matrix, centre, names, bits, bounds, tail_weight)
        target = gaussian_on_grid(matrix, centre, grid)
        warn_of_grid(target)
        return target

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the probabilities, in grid steps squared."""
        return self._covariance

    @property
    def mean(self) -> np.ndarray:
        """The mean of the register values n."""
        return self._mean

    @property
    def grid(self) -> Grid:
        """The physical value of each grid point: n itself, unless units were given."""
        return self._grid

    @functools.cached_property
    def precision(self) -> np.ndarray:
        """The inverse of the covariance."""
        return read_only(matrices.inverse(self.covariance))

    @functools.cached_property
    def _ldl(self) -> tuple[np.ndarray, np.ndarray]:
        return matrices.ldl(self.covariance)

    @property
    def shear_matrix(self) -> np.ndarray:
        """The paper's upper unitriangular M: covariance = M diag(conditional_variances) M^T."""
        return read_only(self._ldl[0])

    @property
    def conditional_variances(self) -> np.ndarray:
        """The variance of each coordinate given the later ones, the paper's sigma_i^2."""
        return read_only(self._ldl[1])

    @functools.cached_property
    def _regression(self) -> np.ndarray:
        return matrices.regression(self.shear_matrix)

    @functools.cached_property
    def _tails(self) -> tuple[np.ndarray, np.ndarray]:
        """The weight of each marginal beyond the grid's edge, in position and in momentum."""
        edge, offset = np.exp2(self.bits) / 2, self.mean + 0.5
        sigma = np.sqrt(np.diag(self.covariance))
        clipped = sum(scipy.special.ndtr((side * offset - edge) / sigma) for side in (1, -1))
        aliased = 2 * scipy.special.ndtr(-2 * np.pi / np.sqrt(np.diag(self.precision)))
        return np.asarray(clipped), aliased

    @property
    def tail_weight(self) -> float:
        """A bound on the continuous Gaussian's weight outside the grid, in position plus momentum.

        This is the digitisation error, of which a fidelity to `amplitudes` says nothing.
        """
        return min(1.0, float(np.sum(self._tails)))

    def _amplitudes(self) -> np.ndarray:
        axes = np.ix_(*(register_values(k) - m for k, m in zip(self.bits, self.mean, strict=True)))
        exponent = np.zeros(())
        for i in reversed(range(self.dimensions)):
            shift = sum(self._regression[i, j] * axes[j] for j in range(len(axes) - 1, i, -1))
            exponent = exponent - (axes[i] - shift) ** 2 / (4 * self.conditional_variances[i])
        state = np.exp(exponent - exponent.max()).ravel()
        return state / np.linalg.norm(state)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Gaussian):
            return NotImplemented
        return (
            self.bits == other.bits
            and np.array_equal(self.mean, other.mean)
            and np.array_equal(self.covariance, other.covariance)
        )

    def __hash__(self) -> int:
        return hash((self.bits, *self.mean.tolist()))

    def __repr__(self) -> str:
        if self.dimensions > 8:
            return f"<kwcirq.Gaussian of {self.dimensions} dimensions on {sum(self.bits)} qubits>"
        return (
            f"kwcirq.Gaussian({self.covariance.tolist()}, mean={self.mean.tolist()}, "
            f"bits={self.bits})"
        )


def gaussian_on_grid(covariance: np.ndarray, mean: np.ndarray, grid: Grid) -> Gaussian:
    """From a valid covariance and mean in the grid's physical units. Gives no warning."""
    target = Gaussian.__new__(Gaussian)
    in_steps = covariance / grid.step / grid.step[:, None]
    target._set((in_steps + in_steps.T) / 2, (mean - grid.centre) / grid.step - 0.5, grid)
    return target


def warn_of_grid(target: Gaussian) -> None:
    """Gives a `GridWarning` if the grid clips the Gaussian or cannot resolve it."""
    if advice := grid_advice(target, _TOLERATED):
        warnings.warn(advice, GridWarning, stacklevel=3)


def grid_advice(target: Gaussian, tolerated: float) -> str | None:
    """What the worst dimension needs, if it loses more than the tolerated weight."""
    clipped, aliased = target._tails
    i = int(np.argmax(clipped + aliased))
    if max(clipped[i], aliased[i]) <= tolerated:
        return None
    reach = -scipy.special.ndtri(tolerated / 20)
    extent = 2 * (reach * math.sqrt(target.covariance[i, i]) + abs(target.mean[i] + 0.5))
    finer = reach * math.sqrt(target.precision[i, i]) / (2 * math.pi)
    name, held = target.grid.labels[i], f"{target.bits[i]} bit{'s' * (target.bits[i] > 1)}"
    if aliased[i] <= tolerated:
        needed = math.ceil(math.log2(extent))
        return (
            f"The grid clips {name}: {clipped[i]:.2g} of its weight lies outside {held}. "
            f"At this grid step it needs {needed} bits."
        )
    needed = max(math.ceil(math.log2(extent * finer)), 2)
    strong = target.covariance[i, i] * target.precision[i, i] > 2
    return (
        f"The grid of {held} {'both clips and ' * bool(clipped[i] > tolerated)}cannot resolve "
        f"{name}{', whose correlations are strong' * bool(strong)}: given the other variables, "
        f"its standard deviation is {target.precision[i, i] ** -0.5:.2g} steps. It needs "
        f"{needed} bits, with a grid step {finer:.3g} times finer."
    )
