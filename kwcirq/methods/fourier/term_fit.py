"""Fitting one row of the Fourier shear with few ZZ terms."""

import math
from collections.abc import Iterator

import numpy as np

from kwcirq.core.least_squares import GreedyFit
from kwcirq.methods.fourier.bit_moments import BitMoments, RegisterMoments

_SHARED_CNOTS = 1.4  # a qubit's first term in a row takes two CNOTs, and further ones about this

Coupling = tuple[int, int, float]


class TermGroup:
    """Ever better fits of the phase that some controls give one register.

    The error is the variance of the phase's error. That is a quadratic form in the ZZ angles,
    whose matrix is the bit covariance of the momentum times that of the controls.
    """

    def __init__(
        self,
        moments: BitMoments,
        momentum: RegisterMoments,
        register: int,
        controls: list[int],
        slopes: np.ndarray,
    ) -> None:
        self.register, self._moments, self._momentum = register, moments, momentum
        self._controls = controls
        self._wires = moments.wires(controls)
        scale = 2 * math.pi / 2 ** len(momentum.means) * momentum.sigma
        self._weights = scale * slopes[controls] * moments.sigmas[controls]
        correlation = moments.correlation[np.ix_(controls, controls)]
        self.errors = [float(self._weights @ correlation @ self._weights)]
        self.cnots = np.zeros(0)  # an estimate, for one term or more

    def grow(self, goal: float) -> None:
        """Adds terms until the error is below the goal."""
        if self.errors[-1] <= goal:
            return
        moments, wires, momentum = self._moments, self._wires, self._momentum
        own, theirs = momentum.covariance, moments.covariance(self._controls)
        shift = moments.correlation[np.ix_(moments.owners[wires], self._controls)] @ self._weights
        fit = GreedyFit(
            lambda term: (own[term // len(wires), :, None] * theirs[term % len(wires)]).ravel(),
            np.outer(np.diag(own), np.diag(theirs)).ravel(),
            np.outer(momentum.expansion[:, 0], moments.expansion[wires, 0] * shift).ravel(),
            self.errors[0],
        )
        prices = np.full((len(own), len(wires)), 2.0)
        while fit.errors[-1] > goal and (gains := fit.gains() / prices.ravel()).max() > 1e-6 * goal:
            # Near ties go by position, never by rounding noise.
            fit.add(int(np.argmax(gains >= gains.max() * (1 - 1e-9))))
            prices[:, fit.chosen[-1] % len(wires)] = _SHARED_CNOTS
        fit.finish()
        if fit.chosen:
            controls = np.array(fit.chosen) % len(wires)
            fit.prune(
                lambda kept: np.where(np.bincount(controls, kept)[controls] > 1, _SHARED_CNOTS, 2)
            )
        first = np.unique(np.array(fit.chosen, dtype=int) % len(wires), return_index=True)[1]
        cnots = np.full(len(fit.chosen), _SHARED_CNOTS)
        cnots[first] = 2
        self._fit, self.errors, self.cnots = fit, fit.errors, np.cumsum(cnots)

    def couplings(self, terms: int) -> Iterator[Coupling]:
        """The first few terms, with their best angles."""
        if terms:
            last = self._moments.starts[self.register + 1] - 1  # momenta lie in reverse
            for term, weight in zip(self._fit.chosen, self._fit.coefficients(terms), strict=False):
                bit, wire = divmod(term, len(self._wires))
                yield last - bit, self._wires[wire], 2 * weight
