"""The Fourier route: which ZZ terms to keep, against one budget for the whole state."""

import math
from collections.abc import Iterator

import numpy as np

from kwcirq import covariance as matrices
from kwcirq.allocation import allocate
from kwcirq.gaussian import Gaussian
from kwcirq.grid import bit_weights
from kwcirq.least_squares import GreedyFit
from kwcirq.planning.bit_moments import BitMoments, RegisterMoments, register_moments
from kwcirq.planning.ordering import coarse_to_fine
from kwcirq.planning.route import Options, Route
from kwcirq.preparation import Preparation
from kwcirq.shear.fourier import FourierRow, FourierShear, check_terms, momentum_angles

_LOADER_SHARE = 0.1
_NEGLIGIBLE = 1e-15  # the error that may be dropped even without a budget
_SHARED_CNOTS = 1.4  # a qubit's first term in a row takes two CNOTs, and further ones about this
_CANDIDATES = 400  # terms fitted together; a row with more is split

Coupling = tuple[int, int, float]


class _Group:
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


class FourierRoute(Route):
    """Spends its allowance on cheaper loaders and on leaving out ZZ terms."""

    def __init__(self, target: Gaussian, options: Options) -> None:
        super().__init__(target, options)
        self._order = coarse_to_fine(
            target.covariance, (options.infidelity or 0) / target.dimensions
        )
        last_first = self._order[::-1]
        matrix, variances = matrices.ldl(target.covariance[np.ix_(last_first, last_first)])
        back = np.argsort(last_first)
        self._slopes = matrices.regression(matrix)[np.ix_(back, back)]
        self._variances = variances[back]
        self._moments = BitMoments(target, matrices.correlation(target.covariance))
        # The size of each control's contribution to the phase of each row.
        self._strengths = np.abs(self._slopes) * self._moments.sigmas
        self._strengths /= 2 * np.sqrt(self._variances)[:, None]
        self._groups: list[_Group] = []
        self._dropped, self._fitted_for = 0.0, math.inf
        # The shift wraps around what leaves the grid in either basis.
        self.floor = target.tail_weight / 4 if self._slopes.any() else 0.0

    def build(self, allowance: float | None) -> tuple[Preparation, float]:
        target = self.target
        part = _LOADER_SHARE if self._slopes.any() else 1.0
        loading = self.options.loading(allowance and part * allowance / target.dimensions)
        if allowance is None:
            couplings, spent = self._all_terms(), 0.0
        else:
            # Until the terms are chosen, it is not known which registers start as momenta.
            guess = sum(e for _, e in map(loading.momentum, target.bits, self._variances))
            couplings, spent = self._best_terms(allowance - min(guess, part * allowance))
        loaders = []
        for k, variance, mean, terms in zip(
            target.bits, self._variances, target.mean, couplings, strict=True
        ):
            gate, error = (
                loading.momentum(k, variance) if terms else loading.position(k, variance, mean)
            )
            loaders.append(gate)
            spent += error
        rows = [self._row(i, couplings[i]) for i in self._order if couplings[i]]
        shear = FourierShear(target.bits, rows) if rows else None
        predicted = -math.expm1(-self.floor - spent)
        return Preparation(target, "fourier", tuple(loaders), shear, predicted), spent

    def _row(self, i: int, couplings: list[Coupling]) -> FourierRow:
        """The row, with the constant shift that puts the register's mean in its place."""
        target, moments = self.target, self._moments
        if (target.mean == -0.5).all():
            return FourierRow(i, couplings)
        own, controls, angles = np.array(couplings).T
        unit = momentum_angles(target.bits[i])
        drift = np.bincount(
            own.astype(int) - moments.starts[i],
            angles * moments.means[controls.astype(int)],
            len(unit),
        )
        centre = target.mean[i] + 0.5 + self._slopes[i] @ (moments.centres - target.mean)
        return FourierRow(i, couplings, centre * unit - drift)

    def _controls(self, i: int, negligible: float) -> tuple[list[int], float]:
        """The controls of a row that matter, strongest first, and a bound on the rest's error."""
        # Single precision settles ties by position, never by rounding noise.
        order = np.argsort(-self._strengths[i].astype(np.float32), kind="stable")
        tails = np.append(np.cumsum(self._strengths[i, order[::-1]])[::-1] ** 2, 0.0)
        kept = int(np.count_nonzero(tails > negligible))
        return order[:kept].tolist(), float(tails[kept])

    def _all_terms(self) -> list[list[Coupling]]:
        bits, starts = np.array(self.target.bits), self._moments.starts
        controls = [self._controls(i, _NEGLIGIBLE)[0] for i in range(len(bits))]
        check_terms(sum(k * bits[js].sum() for k, js in zip(bits, controls, strict=True)))
        return [
            [
                (starts[i] + a, starts[j] + b, angle)
                for j in js
                for (a, b), angle in np.ndenumerate(
                    self._slopes[i, j] * np.outer(momentum_angles(bits[i]), bit_weights(bits[j]))
                )
            ]
            for i, js in enumerate(controls)
        ]

    def _fit_groups(self, allowance: float) -> None:
        bits = self.target.bits
        self._groups, self._dropped, self._fitted_for = [], 0.0, allowance
        for i, k in enumerate(bits):
            controls, rest = self._controls(i, allowance / (200 * len(bits)))
            self._dropped += rest
            variance = (2**k / (4 * math.pi)) ** 2 / self._variances[i]
            momentum, size = (
                register_moments(k, variance, -0.5),
                max(_CANDIDATES // k // max(bits), 1),
            )
            self._groups += [
                _Group(self._moments, momentum, i, controls[start : start + size], self._slopes[i])
                for start in range(0, len(controls), size)
            ]
        goal = allowance / (
            10 * max(sum(g.errors[0] > allowance / len(bits) for g in self._groups), len(bits))
        )
        terms = 0
        for group in self._groups:
            group.grow(goal)
            terms += len(group.errors) - 1
            check_terms(terms // 2)

    def _best_terms(self, allowance: float) -> tuple[list[list[Coupling]], float]:
        if allowance < self._fitted_for / 2:
            self._fit_groups(allowance)
        curves, seen = [], set()
        for group in self._groups:
            # A row's first term also pays for its transform.
            k = self.target.bits[group.register]
            overhead = 0 if group.register in seen else k * (k - 1)
            seen.add(group.register)
            curves.append(([0, *(overhead + group.cnots).tolist()], group.errors))
        couplings: list[list[Coupling]] = [[] for _ in self.target.bits]
        spent = self._dropped
        for group, terms in zip(self._groups, allocate(curves, allowance - spent), strict=True):
            couplings[group.register] += group.couplings(terms)
            spent += group.errors[terms]
        return couplings, spent
