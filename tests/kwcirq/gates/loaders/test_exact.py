import numpy as np
import pytest
from circuits import apply, count_cnots, decomposed

from kwcirq import gates


@pytest.mark.parametrize("k", range(1, 8))
@pytest.mark.parametrize("symmetric", [False, True])
def test_loads_any_real_state_at_the_known_cost(k, symmetric):
    table = np.random.default_rng(k).normal(size=2**k)
    table[2:4] = 0
    if symmetric:
        table = table + table[::-1]
    table += not table.any()
    gate = gates.ExactLoader(table)
    np.testing.assert_allclose(apply(gate), table / np.linalg.norm(table), atol=1e-12)
    expected = 2 ** (k - 1) + k - 3 + (k == 1) if symmetric else 2**k - 2
    assert count_cnots(decomposed(gate)[0]) == gate.cost.cnots == expected


def test_angle_rotation():
    for angle in range(8):
        state = apply(gates.AngleRotation(3), np.eye(16)[2 * angle]).reshape(8, 2)
        alpha = np.pi / 2 * angle / 8
        np.testing.assert_allclose(state[angle], [np.cos(alpha), np.sin(alpha)], atol=1e-12)
    assert gates.AngleRotation(7).cost.cnots == 14
