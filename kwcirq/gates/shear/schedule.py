"""The order of a Fourier shear's gates, by list scheduling.

Phases commute, so a row may deal with each control as soon as that is a position. The jobs are
sweeps of batches of controls, and lone terms. The next is the one that can start first, less an
allowance for the work that waits on it.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from kwcirq.gates.phase_polynomial import PhasePolynomial, Step
from kwcirq.gates.qft import qft_pairs
from kwcirq.gates.shear.batches import Batches, Rates, plan_batches

DEPTH_WEIGHT = 0.2

# These were tuned on the benchmark's vacua at that weight. Doubling one moves depth by a tenth.
_URGENCY = 0.8  # how much sooner a job is served, for each layer of work that waits on it
_CROWDING = 0.25
_MANY_TERMS = 20_000  # a pass over so many takes about a quarter of a second
# The prices that are tried, each with the most terms for which it is worth the time.
_PRICES = {12.0: math.inf, 3.0: _MANY_TERMS, 0.0: 300}
_PASSES = 4  # further ones gain under 1%


class Schedule(NamedTuple):
    """Steps in order, with a row's index standing for its QFT; and their CNOTs and depth."""

    steps: list[Step | int]
    cnots: int
    depth: int


def schedule(
    rows: Sequence[PhasePolynomial], awaited: Sequence[set[int]], wires: int, depth_weight: float
) -> Schedule:
    """An order for the rows' phases and QFTs, with a small CNOTs * depth^depth_weight.

    Each row's QFT also waits until its `awaited` wires are positions.
    """
    terms = sum(len(angles) for row in rows for angles in row.angles.values())
    scale = depth_weight / DEPTH_WEIGHT
    rates = [Rates(p / scale, _CROWDING * scale) for p, most in _PRICES.items() if terms <= most]
    passes = _PASSES if terms <= _MANY_TERMS else 2
    options = (
        option
        for each in rates
        for option in itertools.islice(_passes(rows, awaited, wires, each), passes)
    )
    # In a short circuit a layer counts for as much as a CNOT besides.
    return min(options, key=lambda s: (s.cnots + scale * s.depth) * s.depth**depth_weight)


def _passes(
    rows: Sequence[PhasePolynomial], awaited: Sequence[set[int]], wires: int, rates: Rates
) -> Iterator[Schedule]:
    """Schedules, each of which knows from the one before how much work waits on each row."""
    batches, expected = plan_batches(rows, wires, rates)
    tails, depth = [max(expected, default=0) - expected[min(row.chain)] for row in rows], math.inf
    while True:
        yield (found := _Scheduler(list(map(_Job, rows, awaited, batches, tails)), expected).run())
        if found.depth >= depth:
            return
        depth, after = found.depth, [0] * wires
        for step in reversed(found.steps):
            if not isinstance(step, int):
                _advance(after, [step])
                continue
            _advance(after, _qft_cnots(rows[step])[::-1])
            tails[step] = (tails[step] + max(after[w] for w in rows[step].chain)) / 2


def _qft_cnots(row: PhasePolynomial) -> list[Step]:
    own = sorted(row.chain)
    return [(own[a], own[b]) for a, b in qft_pairs(len(own)) for _ in range(2)]


def _advance(layers: list[int], steps: Sequence[Step]) -> int:
    """Moves each wire's first free layer past the steps, and counts their CNOTs."""
    cnots = [step for step in steps if len(step) == 2]
    for a, b in cnots:
        layers[a] = layers[b] = max(layers[a], layers[b]) + 1
    return len(cnots)


class _Job:
    """What is left of one row.

    Attributes:
        awaited: Further wires that must be positions before its QFT.
        pool: The controls that go in batches.
        sizes: The length of each batch still to come. The last sweep runs forwards.
        lone: The terms that go one by one, as (control, position in the chain).
        links: Those that the register holds, or None before its first step.
        tail: An estimate of the layers that must follow this row.
    """

    def __init__(
        self, phases: PhasePolynomial, awaited: set[int], batches: Batches, tail: float
    ) -> None:
        self.phases, self.awaited, self.tail = phases, awaited, tail
        self.pool, self.sizes = list(batches.controls), list(batches.sizes)
        self.lone = [(c, j) for c in phases.angles if c not in self.pool for j in phases.angles[c]]
        self.links: set[int] | None = None


class _Scheduler:
    def __init__(self, jobs: list[_Job], expected: list[float]) -> None:
        self._jobs, self._expected = jobs, expected
        self._free = [0] * len(expected)  # the first layer after each wire's last CNOT
        owners = {wire: i for i, job in enumerate(jobs) for wire in job.phases.chain}
        self._momenta = set(owners)
        self._users: list[set[int]] = [set() for _ in jobs]  # the rows that each one controls
        for i, job in enumerate(jobs):
            for control in (job.phases.angles.keys() | job.awaited) & self._momenta:
                self._users[owners[control]].add(i)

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
        elif job.lone or job.awaited & self._momenta:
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

    def run(self) -> Schedule:
        heap: list[tuple[float, int]] = []
        queued: set[int] = set()
        order: list[Step | int] = []
        cnots = 0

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
                steps = self._sweep(job) if job.sizes else self._single(job)
                cnots += _advance(self._free, steps)
                order += steps
            if not current or job.pool or job.lone or job.awaited & self._momenta:
                wake(i)
                continue
            cnots += _advance(self._free, _qft_cnots(job.phases))
            order.append(i)
            self._momenta.difference_update(job.phases.chain)
            queued.add(i)  # for good
            for user in self._users[i]:
                wake(user)
        return Schedule(order, cnots, max(self._free, default=0))
