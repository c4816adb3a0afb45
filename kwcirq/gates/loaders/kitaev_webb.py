"""The Kitaev-Webb loader, Algorithm 1 of arXiv:2109.10918."""

from __future__ import annotations

import math

import attrs
import cirq

from kwcirq.core import checks
from kwcirq.core.gate import CNOT, Composite, Gate, H, Part, work_bits
from kwcirq.core.limits import MAX_ANGLE_BITS, MAX_BITS
from kwcirq.gates.arithmetic.adders import ConstantAdder
from kwcirq.gates.loaders.angle_fit import Level
from kwcirq.gates.loaders.theta import rotation_angle

PAPER_THRESHOLDS = (0.0375, 0.6)
DEFAULT_ANGLE_BITS = 12


@attrs.frozen(repr=False, cache_hash=True)
class KitaevWebbLoader(Composite):
    """|0> -> the periodic Gaussian xi, with each angle computed by reversible arithmetic.

    Qubits are set from the least significant up. Level j, of width sigma_j = sigma / 2^j, is a
    Hadamard while that is as good as a b-bit angle, then an odd polynomial, then a piecewise
    one, and last a single CNOT. All levels share the work qubits.

    Example:
        >>> loader = gates.KitaevWebbLoader.for_gaussian(4, variance=2.0, angle_bits=4)
        >>> loader.signature["state"]
        4

    References:
        Kitaev and Webb, arXiv:0801.0342, with the circuits of Deliyannis et al.,
        arXiv:2109.10918, section 3.
    """

    loader_name = "kitaev-webb"

    @classmethod
    def for_gaussian(
        cls,
        bits: int,
        *,
        variance: float,
        mean: float = -0.5,
        angle_bits: int = DEFAULT_ANGLE_BITS,
        thresholds: tuple[float, float] = PAPER_THRESHOLDS,
    ) -> KitaevWebbLoader:
        """The loader of a Gaussian, wrapped around a two's complement register.

        Args:
            bits: The width of the register.
            variance: The variance of the probabilities, in grid steps squared.
            mean: The mean of the register's value.
            angle_bits: The paper's b. Each one more divides the infidelity by about four.
            thresholds: The sigma_j at or below which a level is a CNOT, and the one from which
                a single polynomial serves.
        """
        low, high = (checks.positive("each threshold", value) for value in thresholds)
        if low > high:
            raise ValueError(f"thresholds must be (low, high) in that order, not {thresholds}.")
        return fit_gaussian(
            checks.whole("bits", bits, 1, MAX_BITS),
            checks.positive("variance", variance),
            checks.finite("mean", mean),
            checks.whole("angle_bits", angle_bits, 1, MAX_ANGLE_BITS),
            (low, high),
        )[0]


def fit_gaussian(
    bits: int,
    variance: float,
    mean: float,
    angle_bits: int,
    thresholds: tuple[float, float] = PAPER_THRESHOLDS,
) -> tuple[KitaevWebbLoader, float]:
    """The loader, and its predicted infidelity to xi."""
    # The recursion wants a mean in (-1, 0]. As xi is periodic, an adder supplies the rest.
    whole = math.ceil(mean)
    mean -= whole
    sigma = math.sqrt(variance)

    def with_fresh_work(gate: Gate, wires: range | list[int]) -> Part:
        return gate, (*wires, *range(bits, bits + work_bits(gate)))

    first = 2 * float(rotation_angle(mean, sigma=sigma))
    steps: list[Part] = [(H if first == math.pi / 2 else cirq.ry(first), (bits - 1,))]
    total = 0.0
    for j in range(1, bits):
        wire, width = bits - 1 - j, sigma / 2**j
        level = Level(j, mean, width, angle_bits)
        if width <= thresholds[0]:
            steps.append((CNOT, (wire + 1, wire)))
            total += level.error(0.0)
        elif width >= thresholds[1] and level.error(0.5) <= level.goal:
            steps.append((H, (wire,)))
            total += level.error(0.5)
        else:
            step, error = level.fit(piecewise=width < thresholds[1])
            steps.append(with_fresh_work(step, [*range(wire + 1, wire + 1 + step.controls), wire]))
            total += error
    if whole % (1 << bits):
        steps.append(with_fresh_work(ConstantAdder(bits, whole), range(bits)))
    return KitaevWebbLoader(bits, steps), total
