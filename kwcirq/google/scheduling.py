"""Reorders routed moves that commute, to shorten the circuit."""

from collections.abc import Sequence

from kwcirq.google.routing import Move


def _pack(moves: Sequence[Move], sites: int) -> list[int]:
    """The layer at which each move ends, if each in turn takes the first gap that fits it."""
    # Moves on a site commute until its run changes or it swaps. Bit t of `busy` is layer floor + t.
    floor, busy = [0] * sites, [0] * sites
    current: list[int | None] = [None] * sites
    ends = []
    for move in moves:
        p, q = move.sites
        for site, run in zip(move.sites, (None, None) if move.swap else move.runs, strict=True):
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
    return ends


def schedule(moves: list[Move], sites: int, rounds: int) -> tuple[list[Move], int]:
    """An equivalent order of the moves, and its depth in native gates.

    Packing towards the start and the end in turn never lengthens a schedule, and mostly shortens it.
    """
    ends: list[int] = []
    for _ in range(2 * rounds):
        ends = _pack(moves, sites)
        moves = [moves[i] for i in sorted(range(len(moves)), key=ends.__getitem__, reverse=True)]
    return moves, max(ends, default=0)
