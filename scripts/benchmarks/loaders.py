"""One register at the physical width: the three loaders, and the paper's angle formulas."""

import math

from tables import table, timed

import kwcirq
from kwcirq import gates, paper

ANGLE_BITS = 12


def target(bits: int) -> kwcirq.Gaussian:
    return kwcirq.Gaussian([[2**bits / (4 * math.pi)]], bits=bits)


def loader_row(bits: int) -> tuple:
    sparse, seconds = timed(lambda: kwcirq.prepare(target(bits), 1e-6, loader="sparse"))
    polynomial = kwcirq.prepare(target(bits), angle_bits=ANGLE_BITS)
    return (
        bits,
        int(paper.symmetric_cnots.subs(paper.k, bits)),
        f"{polynomial.resources.cnots:,} ({len(polynomial.ancillas)})",
        sparse.resources.cnots,
        f"{1 - kwcirq.fidelity(sparse, 'exact').value:.1e}",
        f"{seconds:.2f}",
    )


def step_row(step: gates.AngleStep) -> tuple:
    pieces, width = step.polynomial.pieces, step.polynomial.value_bits
    cnots, ancillas = (
        (paper.piecewise_angle_cnots, paper.piecewise_angle_ancillas)
        if len(pieces) > 1
        else (paper.odd_angle_cnots, paper.odd_angle_ancillas)
    )
    degree = len(pieces[0]) - 1  # the paper's formulas start at 1
    values = {paper.b: ANGLE_BITS, paper.d: max(degree, 1), paper.j: step.controls}
    return (
        step.controls,
        "piecewise" if len(pieces) > 1 else "odd",
        degree,
        width,
        step.cost.cnots,
        int((2 * cnots + paper.angle_rotation_cnots).subs(values)),
        step.signature["work"],
        int((ancillas + paper.b).subs(values)),
    )


def main() -> None:
    header = "k | exact | Kitaev-Webb, b = 12 (ancillas) | sparse | its 1 - F | seconds to plan it"
    table("CNOTs of one register", header, map(loader_row, (4, 8, 12, 16, 24, 32)))
    loader = gates.KitaevWebbLoader.for_gaussian(16, variance=target(16).covariance[0, 0])
    steps = [gate for gate, _ in loader.steps if isinstance(gate, gates.AngleStep)]
    header = "j | regime | d | iterate bits | CNOTs | paper, doubled | work qubits | paper"
    table("Kitaev-Webb levels at k = 16, b = 12", header, map(step_row, steps))
