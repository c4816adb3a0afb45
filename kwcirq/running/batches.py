"""Sending an experiment to a sampler, in batches that Google's Quantum Engine accepts."""

from collections.abc import Iterator

import cirq
import numpy as np
from cirq_google.engine.engine_validator import MAX_MESSAGE_SIZE, MAX_TOTAL_REPETITIONS

from kwcirq.google.service import MOST_BYTES_PER_GATE
from kwcirq.running.circuits import Experiment
from kwcirq.running.progress import progress_bar
from kwcirq.running.records import measurements


def _batches(experiment: Experiment, shots: int) -> Iterator[tuple[list[cirq.Circuit], list[int]]]:
    """Circuits and their repetitions, within the limits even if a batch goes as one job."""
    circuits: list[cirq.Circuit] = []
    counts: list[int] = []
    size = 0
    for run, count in zip(
        experiment.runs, experiment.repetitions(experiment.runs, shots), strict=True
    ):
        circuit = experiment.circuit(run)
        own = MOST_BYTES_PER_GATE * sum(map(len, circuit))
        if circuits and (
            size + own > MAX_MESSAGE_SIZE or sum(counts) + count > MAX_TOTAL_REPETITIONS
        ):
            yield circuits, counts
            circuits, counts, size = [], [], 0
        circuits, counts, size = [*circuits, circuit], [*counts, count], size + own
    yield circuits, counts


def run_on(
    sampler: cirq.Sampler, experiment: Experiment, shots: int
) -> Iterator[tuple[str, np.ndarray]]:
    """Each measurement key and its bits."""
    experiment.check_limits()
    with progress_bar(sum(experiment.repetitions(experiment.runs, shots))) as bar:
        for circuits, counts in _batches(experiment, shots):
            yield from measurements(sampler.run_batch(circuits, repetitions=counts), sampled=True)
            bar.update(sum(counts))
