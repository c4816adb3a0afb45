"""Reorders routed moves that commute, to shorten the circuit."""

from collections.abc import Sequence

from kwcirq.google.routing import Move


def _pack(moves: Sequence[Move], sites: int) -> tuple[list[int], list[int]]:
    """The layer at which each move and each site ends, if moves take the first gap that fits."""
    # Moves on a site commute until its run changes or it swaps. Bit t of `busy` is layer floor + t.
    floor, busy = [0] * sites, [0] * sites
    current: list[int | None] = [None] * sites
    ends = []
    for move in moves:
        p, q = move.sites
        runs = move.runs if move.runs and not move.swap else (None, None)
        for site, run in ((p, runs[0]), (q, runs[1])):
            if run is None or run != current[site]:
                floor[site] += busy[site].bit_length()
                busy[site], current[site] = 0, run
        start, span = max(floor[p], floor[q]), (1 << move.cost) - 1
        taken = busy[p] >> start - floor[p] | busy[q] >> start - floor[q]
        while taken & span:
            start, taken = start + 1, taken >> 1
        busy[p] |= span << start - floor[p]
        busy[q] |= span << start - floor[q]
        ends.append(start + move.cost)
    return ends, [low + layers.bit_length() for low, layers in zip(floor, busy, strict=True)]


def schedule(moves: list[Move], sites: int, rounds: int) -> tuple[list[Move], list[int]]:
    """An equivalent order of the moves, and for each site the layers from its first move on.

    Each round packs towards the start and then towards the end, which can only shorten it.
    """
    for _ in range(2 * rounds):
        ends, spans = _pack(moves, sites)
        moves = [moves[i] for i in sorted(range(len(moves)), key=ends.__getitem__, reverse=True)]
    return moves, spans
