"""The order of a Fourier shear's gates, by list scheduling.

Phases commute, so a row may deal with each control as soon as that is a position. The jobs are
sweeps of batches of controls. Long batches share more CNOTs, but keep other rows waiting.
"""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

from kwcirq.gates.phase_polynomial import PhasePolynomial, Step
from kwcirq.gates.qft import qft_pairs

# These three were tuned on the benchmark's vacua; halving or doubling one moves depth by a tenth.
_LONGEST_BATCH = 12
_CROWDING = 0.25  # the layers that other rows lose to a batch, over the square of its length
_URGENCY = 0.8  # how much sooner a job is served, for each layer of work that waits on it


class Schedule(NamedTuple):
    """Steps in order, with a row's index standing for its QFT; and their CNOTs and depth."""

    steps: list[Step | int]
    cnots: int
    depth: int


class _Job:
    """What is left of one row.

    Attributes:
        pool: The controls that go in batches.
        lone: The terms that go one by one, as (control, position in the chain). The first wire is
            never a link, so a control that needs only that wire can go at any time.
        sizes: The length of each batch still to come. The last sweep runs forwards.
        links: Those that the register holds, or None before its first step.
        tail: An estimate of the layers that must follow this row.
    """

    def __init__(self, phases: PhasePolynomial, *, share: bool) -> None:
        self.phases = phases
        self.pool = [c for c, angles in phases.angles.items() if share and list(angles) != [0]]
        self.lone = [(c, j) for c in phases.angles if c not in self.pool for j in phases.angles[c]]
        self.sizes: list[int] = []
        self.links: set[int] | None = None
        self.tail = 0


def _batch_sizes(ready: list[float], run: float, price: float) -> tuple[float, list[int]]:
    """When a row could end if no other were in its way, and the best lengths for its batches.

    Args:
        ready: The layer from which each control is a position, in ascending order.
        run: The mean number of terms of a control.
        price: The layers that a CNOT is worth.
    """
    total, most = len(ready), math.ceil(len(ready) / _LONGEST_BATCH) + 2
    # For each number of controls done: the cost, the last layer, and the batches.
    plans: dict[int, tuple[float, float, list[int]]] = {0: (0, 0, [])}
    finished = []
    for count in range(1, most + 1):
        before, plans = plans, {}
        for done, (cost, free, sizes) in before.items():
            entered = free
            for size in range(1, min(_LONGEST_BATCH, total - done) + 1):
                stop, entered = done + size, max(entered, ready[done + size - 1]) + 1
                end = entered + run + size
                new = cost + end - free + _CROWDING * size**2 + price * (run - 1)
                reachable = total - stop <= (most - count) * _LONGEST_BATCH
                if reachable and (stop not in plans or new < plans[stop][0]):
                    plans[stop] = new, end, [*sizes, size]
        finished += [plans[total]] if total in plans else []
    return min(finished)[1:]


class _Scheduler:
    def __init__(self, rows: Sequence[PhasePolynomial], wires: int, price: float) -> None:
        self._jobs = [_Job(row, share=price > 0) for row in rows]
        self._steps: list[Step | int] = []
        self._cnots, self._free = 0, [0] * wires  # the first layer after each wire's last CNOT
        self._owners = {wire: i for i, row in enumerate(rows) for wire in row.chain}
        self._momenta = set(self._owners)
        # For each row, the rows that it controls, and through how many wires.
        self._users: list[dict[int, int]] = [{} for _ in rows]
        self._expected: list[float] = [0] * wires
        for i, job in enumerate(self._jobs):
            self._plan(i, job, price)
        for job, users in zip(self._jobs[::-1], self._users[::-1], strict=True):
            # A QFT takes about four layers a wire, and a sweep two a control.
            own = 4 * len(job.phases.chain) - 3
            job.tail = max((self._jobs[i].tail + own + 2 * n for i, n in users.items()), default=0)

    def _plan(self, index: int, job: _Job, price: float) -> None:
        angles, expected, end = job.phases.angles, self._expected, 0.0
        if job.pool:
            run = sum(len(angles[c]) for c in job.pool) / len(job.pool)
            end, job.sizes = _batch_sizes(sorted(expected[c] for c in job.pool), run, price)
        own = sorted(job.phases.chain)
        for wire in own:
            expected[wire] = max([end, *(expected[c] + 2 for c, _ in job.lone)])
        for a, b in qft_pairs(len(own)):
            expected[own[a]] = expected[own[b]] = max(expected[own[a]], expected[own[b]]) + 2
        for control in angles.keys() & self._owners.keys():
            users = self._users[self._owners[control]]
            users[index] = users.get(index, 0) + 1

    def _by_time(self, controls: list[int]) -> list[int]:
        return sorted((c for c in controls if c not in self._momenta), key=self._free.__getitem__)

    def _lone_by_time(self, job: _Job) -> list[tuple[int, int, int]]:
        """The first layer, control and position of each lone term that can go."""
        free, chain = self._free, job.phases.chain
        ready = ((c, j) for c, j in job.lone if c not in self._momenta)
        return sorted(
            ((max(free[c], free[chain[j]]), c, j) for c, j in ready), key=lambda term: term[0]
        )

    def _rank(self, job: _Job) -> float | None:
        """When a row's next job could start, less its urgency; or None if it must wait."""
        if job.sizes:
            batch = self._by_time(job.pool)[: job.sizes[0]]
            if len(batch) < job.sizes[0]:
                return None
            start = self._start(job, batch)
        elif terms := self._lone_by_time(job):
            start = terms[0][0]
        elif job.lone:
            return None
        else:
            start = 0
        return start - _URGENCY * (job.tail + 2 * (len(job.pool) + len(job.lone)))

    def _start(self, job: _Job, batch: list[int]) -> int:
        free = self._free
        return max(
            *(free[w] for w in job.phases.chain), *(free[c] - i for i, c in enumerate(batch))
        )

    def _single(self, job: _Job) -> list[Step]:
        """The steps of the next lone term, if there is one."""
        steps = job.phases.opening(set()) if job.links is None else []
        job.links = set()
        for _, control, position in self._lone_by_time(job)[:1]:
            job.lone.remove((control, position))
            steps += job.phases.single(control, position)
        return steps

    def _sweep(self, job: _Job) -> list[Step]:
        """The steps of the next batch."""
        phases, forwards = job.phases, len(job.sizes) % 2
        batch = self._by_time(job.pool)[: job.sizes.pop(0)]
        # The first wire has time for lone terms while the batch is at the chain's other end.
        idle = self._start(job, batch) + forwards * len(batch)
        lone = [c for start, c, _ in self._lone_by_time(job) if start <= idle]
        lone = lone[: max(len(batch) // 2, 1)]
        job.pool = [c for c in job.pool if c not in batch]
        job.lone = [term for term in job.lone if term[0] not in lone]
        steps: list[Step] = []
        if job.links is None:
            job.links = phases.links(batch, opening=True) if forwards else set()
            steps = phases.opening(job.links)
        if forwards:
            return steps + phases.sweep(batch + lone, job.links)
        likely = self._by_time(job.pool)
        likely += sorted(self._momenta.intersection(job.pool), key=lambda c: (self._expected[c], c))
        job.links = phases.links(batch + likely[: job.sizes[0]])
        return steps + phases.sweep((lone + batch)[::-1], job.links)[::-1]

    def _book(self, steps: Sequence[Step]) -> None:
        free = self._free
        for step in steps:
            if len(step) == 2:
                a, b = step
                free[a] = free[b] = max(free[a], free[b]) + 1
                self._cnots += 1

    def run(self) -> Schedule:
        heap: list[tuple[float, int]] = []
        queued: set[int] = set()

        def wake(i: int) -> None:
            if i not in queued and (rank := self._rank(self._jobs[i])) is not None:
                heapq.heappush(heap, (rank, i))
                queued.add(i)

        for i in range(len(self._jobs)):
            wake(i)
        while heap:
            rank, i = heapq.heappop(heap)
            queued.remove(i)
            job = self._jobs[i]
            # Its rank is later by now if another row has taken its controls.
            if current := self._rank(job) <= rank:  # type: ignore[operator]
                self._book(steps := self._sweep(job) if job.sizes else self._single(job))
                self._steps += steps
            if not current or job.pool or job.lone:
                wake(i)
                continue
            own = sorted(job.phases.chain)
            self._book([(own[a], own[b]) for a, b in qft_pairs(len(own)) for _ in range(2)])
            self._steps.append(i)
            self._momenta.difference_update(own)
            queued.add(i)  # for good
            for user in self._users[i]:
                wake(user)
        return Schedule(self._steps, self._cnots, max(self._free, default=0))


# The layers that a CNOT may be worth when batches are cut, each with the most terms for which it
# is worth the time to try. At zero nothing is shared.
_PRICES = {6.0: math.inf, 30.0: 30_000, 2.0: 30_000, 0.0: 300}
# Of two long schedules, the one with 1% more CNOTs is taken if it is 7% shallower.
_DEPTH_WEIGHT = 0.15


def schedule(rows: Sequence[PhasePolynomial], wires: int) -> Schedule:
    """An order for the rows' phases and QFTs, in which each control is already a position."""
    terms = sum(len(angles) for row in rows for angles in row.angles.values())
    options = (_Scheduler(rows, wires, p).run() for p, most in _PRICES.items() if terms <= most)
    # In a short one, a layer counts for as much as a CNOT besides.
    return min(options, key=lambda s: (s.cnots + s.depth) * s.depth**_DEPTH_WEIGHT)
