"""Dynamical decoupling, by the XY4 sequence."""

from collections.abc import Iterator

import attrs
import numpy as np

from kwcirq.running.mitigation.base import Mitigation, Run
from kwcirq.running.mitigation.twirling import PAULIS

_FRAMES = np.array([0, 1, 3, 2])  # I, X, Z and Y: what the pulses X, Y, X, Y leave in turn


class Decoupling(Mitigation):
    """Gives a waiting qubit a pulse in each layer of one-qubit gates, which echoes slow noise away.

    It adds no moment. The pulses at the two ends of a wait merge into the gates that are there.
    """

    def expand(self, runs: list[Run]) -> Iterator[Run]:
        for run in runs:
            waiting = run.circuit.waiting
            frames = PAULIS[waiting * np.resize(_FRAMES, len(waiting))[:, None]]
            yield attrs.evolve(run, circuit=run.circuit.framed(frames, frames, waiting))
