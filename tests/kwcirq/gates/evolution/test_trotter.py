import itertools
from fractions import Fraction

import cirq
import numpy as np
import pytest
import scipy.linalg
from circuits import apply, cnot_depth, count_cnots, decomposed, overlap

from kwcirq.core.gate import Composite, elementary
from kwcirq.gates.evolution.trotter import TrotterStep

TERMS = {"kinetic": 0.11, "quadratic": 0.07, "quartic": 0.013, "bond": -0.05, "wrap": 0.09}


def by_formula(gate, state):
    size, n = 2**gate.bits, gate.sites
    x = np.roll(np.arange(size) - (size - 1) / 2, size // 2)
    fourier = np.exp(2j * np.pi * np.outer(x, x) / size) / size**0.5
    axes = np.ix_(*[x] * n)
    own = gate.quadratic * x**2 + gate.quartic * x**4
    inner = fourier * gate.kinetic * x**2 @ fourier.conj().T + gate.share * np.diag(own)
    potential = (1 - gate.share) * sum(np.ix_(*[own] * n))
    potential = potential + sum(gate.bond * u * v for u, v in itertools.pairwise(axes))
    potential = potential + gate.wrap * axes[0] * axes[-1]

    def drift(tensor, part):
        matrix = scipy.linalg.expm(-1j * np.pi * part * inner)
        for _ in range(n):
            tensor = np.tensordot(tensor, matrix, (0, 1))
        return tensor

    tensor = state.reshape((size,) * n)
    for _ in range(gate.repetitions):
        tensor = np.exp(-1j * np.pi * potential) * drift(tensor, 1 / gate.order)
        tensor = drift(tensor, 1 - 1 / gate.order)
    return tensor.ravel()


def assert_right(gate):
    state = cirq.testing.random_superposition(2 ** gate.num_qubits(), random_state=1)
    expected = by_formula(gate, state)
    np.testing.assert_allclose(apply(gate, state), expected, atol=1e-9)
    assert count_cnots(decomposed(gate)[0]) == gate.cost.cnots
    return state, expected


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("sites", "bits"), [(1, 2), (1, 7), (2, 2), (2, 5), (3, 1), (3, 3), (3, 4), (4, 2), (5, 2)]
)
def test_action_with_its_global_phase(sites, bits, order):
    gate = TrotterStep(sites, bits, **TERMS, share=0.6 * (bits < 4), order=order) ** 2
    state, expected = assert_right(gate)
    for_compiler = Composite(sites * bits, elementary(gate._commuting_parts_(), range(12)))
    assert overlap(apply(for_compiler, state), expected) == pytest.approx(1)


@pytest.mark.parametrize("bits", [2, 3, 4])
@pytest.mark.parametrize("absent", ["kinetic", "quartic", "wrap", "quadratic quartic bond wrap"])
def test_absent_terms(bits, absent):
    assert_right(TrotterStep(3, bits, **TERMS | dict.fromkeys(absent.split(), 0)))


@pytest.mark.parametrize("bits", [2, 3])
@pytest.mark.parametrize("scale", [0, 1e-7, 1e-5, 1e-3, -1, 100])
def test_synthesis_is_accurate_at_any_step(bits, scale):
    terms = {name: scale * value for name, value in TERMS.items()}
    assert_right(TrotterStep(2, bits, **terms, repetitions=2))


def test_phases_are_exact_in_wide_registers():
    gate = TrotterStep(2, 16, **TERMS | {"kinetic": 0, "wrap": 0})
    values = (-31_001, 27_182)
    bits, phase = [int(bit) for n in values for bit in f"{n % 2**16:016b}"], 1
    for part, wires in gate._parts_():
        if part == cirq.CNOT:
            bits[wires[1]] ^= bits[wires[0]]
        else:
            phase *= cirq.unitary(part).diagonal()[bits[wires[0]]]
    x, y = (n + Fraction(1, 2) for n in values)
    exact = Fraction(gate.quadratic) * (x**2 + y**2) + Fraction(gate.quartic) * (x**4 + y**4)
    exact += Fraction(gate.bond) * x * y
    assert cirq.big_endian_bits_to_int(bits) == (values[0] % 2**16 << 16) + values[1]
    assert phase == pytest.approx(np.exp(-1j * np.pi * float(exact % 2)), abs=1e-9)


@pytest.mark.parametrize(("bits", "alone", "merged"), [(2, 9, 7), (3, 32, 19), (4, 97, 64)])
def test_cnots_a_site(bits, alone, merged):
    gate = TrotterStep(100, bits, **TERMS, share=0.6 * (bits < 4))
    one, two = ((gate**n).cost.cnots for n in (1, 2))
    assert (one, two - one) == (100 * alone, 100 * merged)


def test_depth_does_not_grow_with_the_lattice():
    depths = [cnot_depth(decomposed(TrotterStep(n, 2, **TERMS))[0]) for n in (4, 30, 5, 31)]
    assert depths == [14, 14, 19, 19]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 3}, "order is 3"),
        ({"repetitions": 0}, "repetitions must be"),
        ({"share": 0.5}, "at most 3 bits"),
        ({"bond": np.nan}, "finite"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        TrotterStep(2, 4, **options)
