"""How the MPS engine will run a program, and a prediction of what that costs."""

import functools

import numpy as np

from kwcirq.core.mps import Truncation
from kwcirq.core.mps.ordering import chain_order
from kwcirq.core.program import Program
from kwcirq.engines.blocks import Block, blocks_of, wire_registers
from kwcirq.engines.fusion import fused, in_pairs
from kwcirq.targets.gaussian import Gaussian
from kwcirq.targets.mps import MpsTarget, order_of
from kwcirq.targets.mps_gaussian import bond_estimate
from kwcirq.targets.preparation import Preparation

# Fitted to `scripts/benchmark mps` on the benchmarks' machine, and good to a factor of three.
_GATE_SECONDS = 2e-5  # reading one CNOT and its rotations
_CUT_SECONDS = 5e-4  # the overhead of cutting one bond
_PRODUCT_SECONDS = 3e-10  # each multiplication in a cut
# What a circuit fails to cancel makes its bonds about this much larger than its target's.
_EXCESS_BOND = 2
_HOPELESS_SECONDS = 300  # past this, a lower bound on the time says enough


@functools.lru_cache(maxsize=2)
def schedule(program: Program) -> tuple[tuple[int, ...], list[Block]]:
    """The order of the chain, which is its target's if it has one, and the blocks to apply."""
    registers, count = wire_registers(program.grid.bits), len(program.grid.bits)
    runs = in_pairs(blocks_of(program.steps, registers))
    if isinstance(program, Preparation):
        order = order_of(program.target)
    else:
        couplings = np.zeros((count, count))
        for _, wires in runs:
            joined = [registers[wire] for wire in wires]
            couplings[min(joined), max(joined)] += 1
        order = chain_order(couplings + couplings.T)
    return order, list(fused(runs, np.argsort(order)[registers].tolist()))


@functools.lru_cache(maxsize=8)
def predicted_work(program: Program, truncation: Truncation) -> tuple[float, int]:
    """The rough seconds and bytes of a run."""
    bits, target, most = program.grid.bits, getattr(program, "target", None), truncation.max_bond
    wanted = most
    if isinstance(target, Gaussian):
        wanted = bond_estimate(target, order_of(target), truncation.cutoff, most)
    elif isinstance(target, MpsTarget):
        wanted = target.state.bond_dimension
    most, size = min(int(_EXCESS_BOND * wanted), most), 1 << max(bits)
    seconds = _GATE_SECONDS * program.resources.cnots
    if target is not None:
        seconds += len(bits) * (3 * _CUT_SECONDS + 4 * _PRODUCT_SECONDS * size * wanted**3)
    if seconds > _HOPELESS_SECONDS:
        return seconds, 48 * (size * most) ** 2

    order, blocks = schedule(program)
    sites, widths = np.argsort(order)[wire_registers(bits)].tolist(), np.array(bits)[list(order)]
    # Everything is in bits: a bond's dimension is at most that of the smaller side.
    before = np.cumsum(widths)[:-1]
    limits = np.minimum(np.minimum(before, sum(bits) - before), np.log2(most))
    bonds, memory, entangled = np.zeros(len(limits)), 0.0, np.zeros(len(bits), dtype=bool)
    for _, wires in blocks:
        on = [sites[wire] for wire in wires]
        if (first := min(on)) == (last := max(on)):
            continue
        terms = min(on.count(first), on.count(last))
        span = slice(first, last)
        grown = np.minimum(bonds[span] + terms, limits[span] + terms)
        bonds[span] = np.minimum(grown, limits[span])
        entangled[[first, last]] = True
        rows, columns = (np.exp2(x[entangled[span]]) for x in (bonds[span] + widths[span], grown))
        products = rows * columns * np.minimum(rows, columns)
        seconds += len(rows) * _CUT_SECONDS + _PRODUCT_SECONDS * products.sum()
        memory = max(memory, 16 * (columns @ columns + 4 * (rows * columns).max()))
    return float(seconds), int(memory + 24 * np.exp2(2 * bonds + widths[1:]).sum())
