"""The error expected of a route, and the place on the chip where it is least."""

import itertools
from collections.abc import Sequence

import numpy as np

from kwcirq.google.chip import Chip
from kwcirq.google.routing import Move

_IDLE_WITHOUT_CALIBRATION = 0.15  # a layer; between Weber's median and Willow's
_LEAST_PRICE = 1e-3  # a coupler that cost nothing would read as absent from the graph


class Prices:
    """Errors in units of a median native gate.

    Attributes:
        gates: For a native gate and its one-qubit gates, by pair of sites; infinite if uncoupled.
        idle: For each site, per layer.
        readout: For reading each site out.
    """

    def __init__(self, chip: Chip) -> None:
        errors, sites = chip.errors, len(chip.qubits)
        self._points = np.array([(qubit.row, qubit.col) for qubit in chip.qubits])
        self._uniform = errors is None or sites == 1 or not chip.gate_error
        self._images: dict[frozenset[int], np.ndarray] = {}
        gates, self.readout = np.ones((sites, sites)), np.zeros(sites)
        self.idle = np.full(sites, _IDLE_WITHOUT_CALIBRATION)
        if errors and chip.durations and not self._uniform:
            gates = errors.two_qubit + errors.one_qubit + errors.one_qubit[:, None]
            unit = chip.gate_error
            gates, self.readout = np.maximum(gates / unit, _LEAST_PRICE), errors.readout / unit
            self.idle = errors.idle * sum(chip.durations) / unit
        self.gates = np.where(chip.adjacency, gates, np.inf)

    def best_image(
        self, layout: Sequence[int], moves: Sequence[Move], spans: Sequence[int]
    ) -> tuple[float, list[int]]:
        """The least error of a route as it is shifted, turned and mirrored, and each site's image.

        Args:
            layout: The sites that it uses.
            moves: Its moves.
            spans: For each site of the chip, the layers from its first gate to the circuit's end.
        """
        images = self._images_of(frozenset(layout))
        uses = np.zeros(self.gates.shape)
        for move in moves:
            uses[move.sites] += move.cost
        p, q = uses.nonzero()
        # Counting the whole depth in part keeps one long tail from stretching the circuit.
        waits = (np.array(spans)[layout] + max(spans)) / 2
        sites = images[:, layout]
        totals = (self.gates[images[:, p], images[:, q]] * uses[p, q]).sum(axis=1)
        totals += (self.idle[sites] * waits + self.readout[sites]).sum(axis=1)
        best = totals.round(9).argmin()
        return round(totals[best], 9), images[best].tolist()

    def _images_of(self, region: frozenset[int]) -> np.ndarray:
        """A row for each rigid motion that keeps a region on the chip: where each site goes."""
        points = self._points - self._points.min(axis=0)
        if self._uniform:
            return np.arange(len(points))[None]
        if region not in self._images:
            # Three times as wide as the chip, so that what falls off either side finds -1.
            site_at = np.full((3 * points.max() + 1,) * 2, -1)
            site_at[tuple(points.T)] = range(len(points))
            inside, found = sorted(region), []
            for step, *signs in itertools.product((1, -1), repeat=3):
                moved = points[:, None] + ((points - points[inside[0]]) * signs)[:, ::step]
                images = site_at[moved[..., 0], moved[..., 1]]
                found.append(images[(images[:, inside] >= 0).all(axis=1)])
            self._images[region] = np.concatenate(found)
        return self._images[region]
