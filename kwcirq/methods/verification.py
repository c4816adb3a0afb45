"""Measuring a circuit's infidelity, to check it against a budget."""

import math

import attrs
import numpy as np

from kwcirq.engines import sampled
from kwcirq.engines.fidelity import choose_engine, engine_named
from kwcirq.engines.layers import layers_of
from kwcirq.targets.preparation import Preparation

_BATCH = 2048
_MAX_BATCHES = 16
_SIGMAS = 4
# Times are the engines' own estimates, so the same request gets the same check on every machine.
_EXACT_SECONDS = 0.6  # about what the sampled check takes at its quickest
_MOST_SECONDS = 30


@attrs.frozen
class Check:
    """An upper estimate of 1 - F.

    Attributes:
        infidelity: The estimate.
        how: How it was found, for a report.
        measured: Whether it comes from the emitted gates, and not from the error model.
    """

    infidelity: float
    how: str
    measured: bool = True

    @property
    def error(self) -> float:
        """-log F, which adds up over independent parts."""
        return -math.log1p(-self.infidelity) if self.infidelity < 1 else 700.0


def verify(prep: Preparation, infidelity: float) -> Check:
    """Measures a circuit well enough to compare it with a budget."""
    exact = engine_named("exact")
    if exact.seconds(prep) <= _EXACT_SECONDS:
        return Check(1 - exact.fidelity(prep).value, "checked by exact simulation")
    if layers_of(prep) is None:
        engine = engine_named(choose_engine(prep))
        return Check(1 - engine.fidelity(prep).value, f"checked by the {engine.name} engine")
    seconds = math.inf
    if math.isfinite(engine_named("sampled").seconds(prep)):
        seconds = sampled.batch_seconds(prep, _BATCH, by_formula=True)
    if seconds > _MOST_SECONDS:
        # Where it can be checked, the model is seldom low by more than a factor of two.
        margin = 1 - (1 - prep.predicted_infidelity) ** 3
        return Check(margin, "too large to check; predicted with a threefold margin", False)
    # A fixed seed makes the plan reproducible.
    stream = sampled.estimates(prep, np.random.default_rng(0), _BATCH, by_formula=True)
    patience = 3 + prep.target.dimensions / 80
    for _ in range(min(max(int(patience / seconds), 1), _MAX_BATCHES)):
        value, stderr = next(stream)
        if value + _SIGMAS * stderr < (1 - infidelity) ** 1.5 or stderr < 0.015 * (1 - value):
            break
    upper = min(1 - value + _SIGMAS * stderr, 1.0)
    return Check(max(upper, 0.0), f"checked by sampling, to {_SIGMAS} standard errors")
