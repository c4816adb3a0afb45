"""The Fourier method: which ZZ terms to keep, against one budget for the whole state."""

import cmath
import math

import cirq
import numpy as np
import tqdm

from kwcirq.core import covariance as matrices
from kwcirq.core.allocation import allocate
from kwcirq.core.grid import bit_weights
from kwcirq.gates.qft import CentredFourier
from kwcirq.gates.shear.fourier import (
    FourierRow,
    FourierShear,
    check_terms,
    momentum_angles,
    reduction_sign,
)
from kwcirq.methods.base import Request
from kwcirq.methods.budget import TunableMethod, infidelity_of
from kwcirq.methods.fourier.bit_moments import BitMoments, register_moments
from kwcirq.methods.fourier.ordering import coarse_to_fine
from kwcirq.methods.fourier.term_fit import Coupling, TermGroup
from kwcirq.methods.loading import LoaderOptions, load_and_shear, loader_names
from kwcirq.targets.gaussian import Gaussian
from kwcirq.targets.preparation import Preparation

_LOADER_SHARE = 0.1
_NEGLIGIBLE = 1e-15  # the error that may be dropped even without a budget
_OVERSHOOT = 10  # each fit goes this far past an equal share, to leave the allocation a choice
_KEPT = 0.6  # about this part of the terms fitted is then kept
_CANDIDATES = 400  # terms fitted together; a row with more is split


class FourierMethod(TunableMethod):
    """Spends its allowance on cheaper loaders and on leaving out ZZ terms."""

    name = "fourier"
    options_type = LoaderOptions
    floor_uncertainty = 100.0  # the tail weight only bounds what wraps around

    def __init__(self, target: Gaussian, options: LoaderOptions, request: Request) -> None:
        super().__init__(target, options, request)
        self._order = coarse_to_fine(
            target.covariance, (request.infidelity or 0) / target.dimensions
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
        self._groups: list[TermGroup] = []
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
        rows, phase = [], 1 + 0j
        for i in self._order:
            if couplings[i]:
                rotations = self._rotations(i, couplings[i])
                rows.append(FourierRow(i, couplings[i], rotations))
                phase *= CentredFourier(target.bits[i]).phase
                phase *= reduction_sign([*rotations, *(angle for _, _, angle in couplings[i])])
        shear = FourierShear(target.bits, rows) if rows else None
        predicted = infidelity_of(self.floor + spent)
        steps = load_and_shear(loaders, shear, (row.register for row in rows))
        if rows:
            # On |0> this is the global phase that cancels the shear's.
            steps.insert(0, (cirq.rz(2 * cmath.phase(phase)), (0,)))
        return Preparation(steps, target, self.name, predicted, loader=loader_names(loaders)), spent

    def _rotations(self, i: int, couplings: list[Coupling]) -> np.ndarray:
        """The Rz angles of the constant shift that puts a register's mean in its place."""
        target, moments = self.target, self._moments
        if (target.mean == -0.5).all():
            return np.zeros(0)
        own, controls, angles = np.array(couplings).T
        unit = momentum_angles(target.bits[i])
        drift = np.bincount(
            own.astype(int) - moments.starts[i],
            angles * moments.means[controls.astype(int)],
            len(unit),
        )
        centre = target.mean[i] + 0.5 + self._slopes[i] @ (moments.centres - target.mean)
        return centre * unit - drift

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

    def _row_groups(self, i: int, allowance: float) -> list[TermGroup]:
        bits = self.target.bits
        controls, rest = self._controls(i, allowance / (200 * len(bits)))
        self._dropped += rest
        variance = (2 ** bits[i] / (4 * math.pi)) ** 2 / self._variances[i]
        momentum = register_moments(bits[i], variance, -0.5)
        size = max(_CANDIDATES // bits[i] // max(bits), 1)
        return [
            TermGroup(self._moments, momentum, i, controls[start : start + size], self._slopes[i])
            for start in range(0, len(controls), size)
        ]

    def _fit_groups(self, allowance: float) -> None:
        n = self.target.dimensions
        self._dropped, self._fitted_for = 0.0, allowance
        rows = [self._row_groups(i, allowance) for i in range(n)]
        self._groups = [group for row in rows for group in row]
        sharers = max(sum(group.errors[0] > allowance / n for group in self._groups), n)
        terms = 0
        # Rows are fitted in a scattered order, so that the first few foretell the total.
        scattered = np.random.default_rng(0).permutation(n)
        bar = tqdm.tqdm(scattered, "Planning", unit="row", delay=5, leave=False, disable=None)
        for done, i in enumerate(bar, 1):
            for group in rows[i]:
                group.grow(allowance / (_OVERSHOOT * sharers))
                terms += len(group.errors) - 1
            check_terms(int(_KEPT * terms * n / max(done, min(n, 24))))

    def _best_terms(self, allowance: float) -> tuple[list[list[Coupling]], float]:
        if allowance < self._fitted_for / 3:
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
