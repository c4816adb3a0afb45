"""The MPS engine: the emitted gates on a matrix product state, at any number of registers."""

import functools
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import tqdm

from kwcirq.core import machine
from kwcirq.core.gate import Part
from kwcirq.core.mps import MatrixProductState, Truncation, TruncationWarning
from kwcirq.core.mps.ordering import chain_order
from kwcirq.core.mps.truncation import MAX_BOND, SMALLEST_CUTOFF
from kwcirq.core.program import Program
from kwcirq.engines.base import Engine, Fidelity
from kwcirq.engines.blocks import Block, blocks_of
from kwcirq.engines.fusion import fused, in_pairs
from kwcirq.targets.mps import as_mps, order_of
from kwcirq.targets.preparation import Preparation

MAX_REGISTER_BITS = 12


class MpsEngine(Engine):
    """Runs any program without ancillas whose entanglement is low."""

    name = "mps"
    quick_seconds = 0

    def check(self, program: Program) -> None:
        if program.ancillas:
            raise ValueError(
                f"The MPS engine takes no ancillas, and this circuit has {len(program.ancillas)}. "
                f"Use another engine, or the Fourier or variational method."
            )
        if max(program.grid.bits) > MAX_REGISTER_BITS:
            raise ValueError(
                f"A register of {max(program.grid.bits)} bits is too large for the MPS engine: "
                f"the limit is {MAX_REGISTER_BITS}. Use another engine, or fewer bits."
            )

    def _seconds(self, program: Program) -> float:
        return 2e-3 * program.resources.cnots + 1e-2 * len(program.grid.bits)

    def _truncation(self, program: Program) -> Truncation:
        cutoff = 1e-10 if sum(program.grid.bits) > 30 else SMALLEST_CUTOFF
        return Truncation(cutoff=cutoff, max_bond=self.settings.max_bond or MAX_BOND)

    def fidelity(self, prep: Preparation) -> Fidelity:
        self.check(prep)
        truncation = self._truncation(prep)
        target = as_mps(prep.target, truncation)
        state = run(prep, truncation, progress=self.settings.progress)
        warn_of_limit(target, state)
        lost = target.truncation_error + state.truncation_error
        return Fidelity(abs(target.overlap(state)) ** 2, 0.0, self.name, truncation_error=lost)

    def state(self, program: Program) -> MatrixProductState:
        state = run(program, self._truncation(program), progress=self.settings.progress)
        warn_of_limit(state)
        return state


def warn_of_limit(*states: MatrixProductState) -> None:
    """Gives a `TruncationWarning` if the limit on the bond dimension was reached."""
    if lost := sum(state.lost_to_limit for state in states):
        warnings.warn(
            f"The MPS engine reached its limit of {states[0].truncation.max_bond} on the bond "
            f"dimension, which discarded a weight of {lost:.1e}. Raise max_bond to keep it.",
            TruncationWarning,
            stacklevel=3,
        )


def run(
    program: Program, truncation: Truncation | None = None, *, progress: bool | None = None
) -> MatrixProductState:
    """The state that a program's emitted gates prepare, which the caller may change.

    The chain is in its target's order if it has one. The last few results are remembered.
    """
    MpsEngine().check(program)
    return _run(program, truncation or Truncation(), progress).copy()


@functools.lru_cache(maxsize=2)
def _run(program: Program, truncation: Truncation, progress: bool | None) -> MatrixProductState:
    bits, runs = program.grid.bits, _runs(program.steps, program.grid.bits)
    if isinstance(program, Preparation):
        order = order_of(program.target)
    else:
        registers, couplings = np.repeat(np.arange(len(bits)), bits), np.zeros((len(bits),) * 2)
        for _, wires in runs:
            couplings[registers[wires[0]], registers[wires[-1]]] += 1
        order = chain_order(couplings + couplings.T)
    state = MatrixProductState.zeros(bits, order, truncation=truncation)
    _apply(state, runs, progress)
    return state


def apply_steps(
    state: MatrixProductState, steps: Iterable[Part], *, progress: bool | None = False
) -> None:
    """Applies further steps, as in `Program.steps`, in place and with the state's truncation."""
    _apply(state, _runs(list(steps), state.bits), progress)


def _runs(steps: Sequence[Part], bits: Sequence[int]) -> list[Block]:
    registers = np.repeat(np.arange(len(bits)), bits).tolist()
    if any(max(wires) >= len(registers) for _, wires in steps):
        raise ValueError("The MPS engine takes no ancillas; keep to the registers' wires.")
    return in_pairs(blocks_of(steps, registers))


def _apply(state: MatrixProductState, runs: Sequence[Block], progress: bool | None) -> None:
    sites = np.repeat(state.positions, state.bits).tolist()
    with machine.one_blas_thread():
        for matrix, wires in tqdm.tqdm(
            list(fused(runs, sites)),
            desc="Simulating",
            unit="block",
            delay=2,
            leave=False,
            disable=None if progress is None else not progress,
        ):
            state.apply_on_wires(matrix, wires)
