"""The search over placements and routes for the one with the least error."""

import random

import attrs
import numpy as np
import scipy.sparse.csgraph

from kwcirq.google import placement
from kwcirq.google.chip import Chip
from kwcirq.google.lowering import Network
from kwcirq.google.routing import Agenda, Move, Router, Style
from kwcirq.google.scheduling import schedule


@attrs.frozen(eq=False)
class Route:
    """Moves in order, and the site of each wire before and after them."""

    start: list[int]
    moves: list[Move]
    end: list[int]


def search(network: Network, chip: Chip, seed: int) -> Route:
    rng, wires = random.Random(seed), len(network.turns)
    agendas = [Agenda(network.couplings[::step], wires, chip.native) for step in (1, -1)]
    partners = placement.attractions(network.couplings, wires)
    found = []
    for _ in range(3):
        layout = placement.anneal(
            partners,
            chip.adjacency,
            chip.adjacency * 1.0,
            np.zeros(len(chip.qubits)),
            1000 * wires,
            rng,
        )
        inside = np.isin(np.arange(len(chip.qubits)), layout)
        region = chip.adjacency & inside & inside[:, None]
        neighbours = [np.flatnonzero(row).tolist() for row in region]
        distances = scipy.sparse.csgraph.shortest_path(region).tolist()
        for i in range(max(1, min(20, 10000 // (len(network.couplings) + 1)))):
            router = Router(
                agendas[i % 2], layout, neighbours, distances, Style(2.5, 0.7, 0.2, 0.3), rng
            )
            moves, depth = schedule(router.route(), len(region), 1)
            route = (
                Route(
                    router.layout,
                    [attrs.evolve(m, sites=m.sites[::-1]) if m.swap else m for m in moves[::-1]],
                    layout,
                )
                if i % 2
                else Route(layout, moves, router.layout)
            )
            found.append((sum(m.cost for m in moves) + 0.2 * wires * depth, route))
            layout = router.layout
    return min(found, key=lambda x: x[0])[1]
