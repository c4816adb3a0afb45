"""How long the batches of each row's controls should be.

Long batches share more CNOTs. Short ones keep other rows waiting less, and let a row finish with
its early controls before the late ones are positions.
"""

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

from kwcirq.gates.phase_polynomial import PhasePolynomial
from kwcirq.gates.qft import qft_pairs


class Rates(NamedTuple):
    """What CNOTs and long batches cost, in layers.

    Attributes:
        price: The cost of a CNOT in a typical row. At zero nothing is shared.
        crowding: What other rows lose to a batch, over the square of its length.
    """

    price: float
    crowding: float


class Batches(NamedTuple):
    """The controls of a row that go in batches, and the length of each batch."""

    controls: list[int]
    sizes: list[int]


def plan_batches(
    rows: Sequence[PhasePolynomial], wires: int, rates: Rates
) -> tuple[list[Batches], list[float]]:
    """Each row's batches, and when each wire would be a position if no row blocked another."""
    generation = [0] * wires
    for row in rows:
        own = 1 + max((generation[c] for c in row.angles), default=0)
        for wire in row.chain:
            generation[wire] = own
    peers = collections.Counter(generation[row.chain[0]] for row in rows)
    plans, ready = [], [0.0] * wires
    for row in rows:
        # The chain's first wire is never a link, so a control that needs only it is in no batch.
        pool = [c for c, angles in row.angles.items() if rates.price and list(angles) != [0]]
        end, sizes = 0.0, list[int]()
        if pool:
            # To save a layer, all the rows that run side by side must pay.
            price = rates.price * peers[generation[row.chain[0]]] * len(peers) / len(rows)
            run = sum(len(row.angles[c]) for c in pool) / len(pool)
            end, sizes = _sizes(sorted(ready[c] for c in pool), run, Rates(price, rates.crowding))
        plans.append(Batches(pool, sizes))
        end = max([end, *(ready[c] + 2 for c in row.angles.keys() - pool)])
        register = sorted(row.chain)
        for wire in register:
            ready[wire] = end
        for a, b in ((register[a], register[b]) for a, b in qft_pairs(len(register))):
            ready[a] = ready[b] = max(ready[a], ready[b]) + 2
    return plans, ready


def _sizes(ready: list[float], run: float, rates: Rates) -> tuple[float, list[int]]:
    """When a row could end, and the best lengths for its batches, by dynamic programming.

    Args:
        ready: The layer from which each control is a position, in ascending order.
        run: The mean number of terms of a control. A batch takes one CNOT fewer for its links.
        rates: The row's own.
    """
    # At this length a batch crowds each of its controls as long as a sweep of three wires takes.
    longest = math.ceil(3 / rates.crowding)
    total, most = len(ready), math.ceil(len(ready) / longest) + 3
    # For each number of controls done: the cost, the last layer, and the batches.
    plans: dict[int, tuple[float, float, list[int]]] = {0: (0, 0, [])}
    finished = []
    for count in range(1, most + 1):
        before, plans = plans, {}
        for done, (cost, free, sizes) in before.items():
            entered = free
            for size in range(1, min(longest, total - done) + 1):
                stop, entered = done + size, max(entered, ready[done + size - 1]) + 1
                end = entered + run + size
                new = cost + end - free + rates.crowding * size**2 + rates.price * (run - 1)
                reachable = total - stop <= (most - count) * longest
                if reachable and (stop not in plans or new < plans[stop][0]):
                    plans[stop] = new, end, [*sizes, size]
        if total in plans:
            # With an even number, the first sweep cannot use a folded register's link.
            cost, end, sizes = plans[total]
            finished.append((cost + rates.price * (1 - count % 2), end, sizes))
    return min(finished)[1:]
