import cirq
import numpy as np
import pytest
from circuits import apply, count_cnots, decomposed, overlap, signed
from hypothesis import given
from hypothesis import strategies as st

import kwcirq
from kwcirq import gates
from kwcirq.gates.qft import centred_fft


def transform(k):
    """From the formula, with p in reversed bit order."""
    x = np.array([signed(n, k) + 0.5 for n in range(2**k)])
    p = x[[int(f"{n:0{k}b}"[::-1], 2) for n in range(2**k)]]
    return np.exp(2j * np.pi * np.outer(x, p) / 2**k) / 2 ** (k / 2), x


@pytest.mark.parametrize("k", range(1, 8))
def test_the_centred_qft_with_its_phase(k):
    matrix, x = transform(k)
    qft = gates.CentredFourier(k)
    np.testing.assert_allclose(cirq.unitary(qft), qft.phase * matrix, atol=1e-12)
    direct = np.exp(2j * np.pi * np.outer(x, x) / 2**k) / 2 ** (k / 2)
    np.testing.assert_allclose(centred_fft(np.eye(2**k)), direct, atol=1e-12)


def test_shifts_by_fractions_of_a_step():
    bits, variances, offsets = (5, 4), (2.5, 1.3), np.array([0.8, -0.3])
    matrix = np.array([[1, -0.7], [0, 1]])
    momenta = [
        transform(k)[0].conj().T @ kwcirq.Gaussian([[v]], bits=k).amplitudes()
        for k, v in zip(bits, variances, strict=True)
    ]
    state = apply(gates.FourierShear.from_matrix(matrix, bits, offsets=offsets), np.kron(*momenta))
    target = kwcirq.Gaussian(matrix @ np.diag(variances) @ matrix.T, offsets - 0.5, bits)
    assert 1 - overlap(state, target.amplitudes()) < 1e-9


@given(st.integers(0, 9999), st.floats(0.2, 1))
def test_shared_cnots_apply_the_same_phases(seed, density):
    rng, bits = np.random.default_rng(seed), [3, 3, 4]
    state = cirq.testing.random_superposition(2**10, random_state=seed)
    qubits, rows, plain = cirq.LineQubit.range(10), [], []
    for register, own, controls in ((1, range(3, 6), range(6, 10)), (0, range(3), range(3, 10))):
        terms = [(a, b, rng.normal()) for a in own for b in controls if rng.random() < density]
        rows.append(gates.FourierRow(register, terms))
        plain += [cirq.ZZ(qubits[a], qubits[b]) ** (angle / np.pi) for a, b, angle in terms]
        plain.append(gates.CentredFourier(3).on(*(qubits[w] for w in own)))
    gate = gates.FourierShear(bits, rows)
    expected = cirq.Circuit(plain).final_state_vector(initial_state=state, qubit_order=qubits)
    assert overlap(apply(gate, state), expected) == pytest.approx(1, abs=1e-9)
    unshared = 12 + 2 * sum(len(row.couplings) for row in rows)
    assert count_cnots(decomposed(gate)[0]) == gate.cost.cnots <= unshared


@pytest.mark.parametrize("density", [0.3, 0.6, 0.9])
def test_wide_rows_rotate_the_right_parities(density):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        pairs = [(a, b) for a in range(12) for b in range(12, 36) if rng.random() < density]
        row = gates.FourierRow(0, [(a, b, rng.random()) for a, b in pairs])
        parities, applied = [{wire} for wire in range(36)], []
        for gate, wires in gates.FourierShear([12, 24], [row])._parts_():
            if gate == cirq.CNOT:
                parities[wires[1]] ^= parities[wires[0]]
            elif len(wires) == 1:
                applied.append((*sorted(parities[wires[0]]), pytest.approx(gate.exponent * np.pi)))
        assert sorted(applied) == list(row.couplings)
        assert parities == [{wire} for wire in range(36)]


def test_a_dense_row_shares_most_cnots():
    gate = gates.FourierShear.from_matrix(np.triu(np.ones((2, 2))), 8)
    assert gate.cost.cnots - 2 * 8 * 7 < 1.4 * 8 * 8
