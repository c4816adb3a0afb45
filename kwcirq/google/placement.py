"""Where each wire starts: annealing that brings coupled wires close, on good qubits."""

import collections
import math
import random
from collections.abc import Sequence

import numpy as np
import scipy.sparse.csgraph
from numpy.typing import ArrayLike

from kwcirq.google.lowering import Coupling
from kwcirq.google.prices import Prices

_HOT, _COLD = 4.0, 0.25  # temperatures, in swaps
_CARE = 0.4  # the most weight that calibration gets beside distance
_LAYERS = 20  # a typical wait, by which to weigh a site's decay


def _coarse(values: ArrayLike) -> np.ndarray:
    """Rounds so that sums of products are exact, and a tie is a tie on every processor."""
    return np.ldexp(np.rint(np.ldexp(values, 12)), -12)


def attractions(couplings: Sequence[Coupling], wires: int) -> list[list[tuple[int, float]]]:
    """For each wire, its partners and how much a step of distance to each costs."""
    counts = collections.Counter((c.a, c.b) for c in couplings)
    # Once brought together, a pair serves several couplings.
    weights = {pair: math.sqrt(count) for pair, count in counts.items()}
    # Scaled down where wires have many partners, so that the same temperatures serve.
    scale = 2.5 * wires / max(sum(weights.values()), 2.5 * wires)
    partners: list[list[tuple[int, float]]] = [[] for _ in range(wires)]
    for (a, b), weight in weights.items():
        pull = float(_coarse(scale * weight))
        partners[a].append((b, pull))
        partners[b].append((a, pull))
    return partners


def anneal(
    partners: Sequence[Sequence[tuple[int, float]]], prices: Prices, steps: int, rng: random.Random
) -> list[int]:
    """A site for each wire, the sites being connected."""
    adjacency = np.isfinite(prices.gates)
    sites, wires = len(adjacency), len(partners)
    # Going round a poor coupler may cost more swaps than it is worth, so each run weighs it anew.
    care = rng.uniform(0, _CARE)
    rents = _coarse(care * (prices.rents + _LAYERS * prices.idle) / 2)
    lengths = _coarse(np.where(adjacency, prices.gates**care, 0))
    distances = scipy.sparse.csgraph.shortest_path(lengths).tolist()
    hops = scipy.sparse.csgraph.shortest_path(adjacency)
    near = [np.flatnonzero(row <= 1).tolist() for row in hops]
    rent = rents.tolist()
    layout = np.argsort(hops[rng.randrange(sites)], kind="stable")[:wires].tolist()
    rng.shuffle(layout)
    wire_at = [-1] * sites
    for wire, site in enumerate(layout):
        wire_at[site] = wire
    uniform = rng.random
    for temperature in np.geomspace(_HOT, _COLD, steps).tolist():
        a = int(uniform() * wires)
        anchor = partners[a][int(uniform() * len(partners[a]))][0] if partners[a] else a
        choices = near[layout[anchor]]
        p, q = layout[a], choices[int(uniform() * len(choices))]
        b, from_p, from_q = wire_at[q], distances[p], distances[q]
        change = 0.0 if b >= 0 else rent[q] - rent[p]
        for other, weight in partners[a]:
            if other != b:
                change += weight * (from_q[layout[other]] - from_p[layout[other]])
        for other, weight in partners[b] if b >= 0 else ():
            if other != a:
                change += weight * (from_p[layout[other]] - from_q[layout[other]])
        if change <= 0 or uniform() < math.exp(-change / temperature):
            layout[a], wire_at[q], wire_at[p] = q, a, b
            if b >= 0:
                layout[b] = p
    return _connect(layout, adjacency, hops + rents)


def _connect(layout: list[int], adjacency: np.ndarray, costs: np.ndarray) -> list[int]:
    """Moves stray wires next to the largest group, since swaps keep to the occupied sites."""
    while True:
        groups, labels = scipy.sparse.csgraph.connected_components(adjacency[layout][:, layout])
        if groups == 1:
            return layout
        joined = labels == np.bincount(labels).argmax()
        main = np.array(layout)[joined]
        shore = np.setdiff1d(np.flatnonzero(adjacency[main].any(axis=0)), main)
        stray = int(joined.argmin())
        layout[stray] = int(shore[costs[layout[stray], shore].argmin()])
