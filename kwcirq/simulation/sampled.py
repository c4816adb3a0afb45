"""The sampled engine: the overlap by importance sampling, at any size.

Half of the points are drawn from the prepared state. The other half come from an
approximation of the target, and show what the prepared state lacks. Both norms are estimated
from the same points as the overlap, so that the error shrinks in proportion to 1 - F.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.special

from kwcirq.gaussian import Gaussian
from kwcirq.preparation import Preparation
from kwcirq.simulation.exact import loaded_states, prepared_state


class _Proposal:
    """Each coordinate in turn is a rounded normal about its conditional mean.

    A small infidelity sits in the far tails, so now and then a coordinate is drawn from a normal
    three times as wide.
    """

    def __init__(self, target: Gaussian) -> None:
        self._target = target
        variances = target.conditional_variances
        self._sigmas = np.sqrt(np.maximum(variances - 1 / 12, variances / 2))  # rounding adds 1/12
        self._wide_sigmas = np.maximum(3 * self._sigmas, 1.5)
        self._wide = min(0.4, 1.5 / target.dimensions)
        self._halves = [1 << k - 1 for k in target.bits]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        target = self._target
        offsets = np.zeros((target.dimensions, count))
        for i in reversed(range(target.dimensions)):
            centre = target.mean[i] + target._regression[i, i + 1 :] @ offsets[i + 1 :]
            sigma = np.where(rng.random(count) < self._wide, self._wide_sigmas[i], self._sigmas[i])
            values = np.rint(centre + sigma * rng.standard_normal(count))
            offsets[i] = np.clip(values, -self._halves[i], self._halves[i] - 1) - target.mean[i]
        return np.rint(offsets + target.mean[:, None]).astype(np.int64)

    def logs(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log probability of each point, and the log of the target's unnormalised amplitude."""
        target = self._target
        offsets = points - target.mean[:, None]
        offsets -= target._regression @ offsets
        logs = np.zeros(points.shape[1])
        for i, (n, offset) in enumerate(zip(points, offsets, strict=True)):
            # The end points also receive all that is clipped.
            low = np.where(n == -self._halves[i], -np.inf, offset - 0.5)
            high = np.where(n == self._halves[i] - 1, np.inf, offset + 0.5)
            # Mirrored into the lower tail, where the difference does not cancel.
            low, high = np.minimum(low, -high), np.minimum(high, -low)
            narrow, wide = (
                scipy.special.ndtr(high / sigma) - scipy.special.ndtr(low / sigma)
                for sigma in (self._sigmas[i], self._wide_sigmas[i])
            )
            logs += np.log((1 - self._wide) * narrow + self._wide * wide)
        return logs, -(0.25 / target.conditional_variances) @ offsets**2


def estimates(
    prep: Preparation, rng: np.random.Generator, batch: int, *, by_formula: bool = False
) -> Iterator[tuple[float, float]]:
    """The fidelity and its standard error after each further batch of points."""
    loaded = loaded_states(prep)
    state, proposal = prepared_state(prep, loaded, by_formula=by_formula), _Proposal(prep.target)
    # What a loader leaves on dirty work qubits is lost to the overlap.
    kept = math.prod(float(each.amplitudes @ each.amplitudes) for each in loaded)
    prepared, wanted = [], []
    while True:
        with np.errstate(divide="ignore"):
            given = proposal.draw(rng, batch // 2)
            points, amplitude, chance, clean = state.sample(given, rng, batch // 2)
            proposed, target = (np.where(clean, log, -np.inf) for log in proposal.logs(points))
        root = np.logaddexp(proposed, chance) / 2
        prepared.append(np.exp(amplitude - root))
        wanted.append(target - root)
        logs = np.concatenate(wanted)
        value, stderr = _overlap(np.concatenate(prepared), np.exp(logs - logs.max()))
        yield kept * value, kept * stderr


def _overlap(u: np.ndarray, v: np.ndarray) -> tuple[float, float]:
    """|<u, v>|^2 over both squared norms, and its standard error by the delta method."""
    u, v = u / np.sqrt(np.mean(np.abs(u) ** 2)), v / np.sqrt(np.mean(v**2))
    overlap = np.mean(u * v)
    value = abs(overlap) ** 2
    influence = 2 * (overlap.conjugate() * u * v).real - value * (np.abs(u) ** 2 + v**2)
    # The second term is the noise in the overlap itself, which matters only near F = 0.
    floor = np.var(u * v) / len(u) * (1 - min(value, 1))
    return float(value), float(np.hypot(influence.std() / math.sqrt(len(u)), floor))
